import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import decomposition
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import Normalizer, StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.estimator_checks import parametrize_with_checks

from incspec_dask import PCA, GraphClustering, GraphEmbedding, InputError, track_graph
from tests.oracles import distance, graph_operator, leading
from tests.samples import block_model, low_rank_rows

EDGES, COMMUNITY = block_model([40, 30, 30], 1500)


def adjacency(edges):
    matrix = sparse.coo_array((np.ones(len(edges)), edges.T), shape=(100, 100))
    return ((matrix + matrix.T) > 0).astype(float)


def not_for_graphs(estimator):
    return {"check_clustering": "it gives points in the plane, which are no graph"}


@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning")
@parametrize_with_checks(
    [PCA(2), GraphEmbedding(2), GraphClustering(2)], expected_failed_checks=not_for_graphs
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::incspec_dask.ConvergenceWarning", "ignore:X .* feature names")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_set_output_transform",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
        "check_transformer_get_feature_names_out",
        "check_transformer_get_feature_names_out_pandas",
    ],
)
def test_scikit_learns_checks_of_names_and_pandas_output(check):
    for estimator in [PCA(2), GraphEmbedding(2), *[GraphClustering(2)] * ("names_c" in check)]:
        getattr(estimator_checks, check)(type(estimator).__name__, estimator)


def test_pandas_output_of_a_graph_is_indexed_by_id():
    edges = pd.DataFrame(EDGES.astype(str), columns=["source", "target"]).radd("n")
    model = GraphEmbedding(3).set_output(transform="pandas")
    whole = model.fit_transform(edges)
    assert whole.index.tolist() == model.ids_.tolist()
    assert np.array_equal(whole, model.embedding_)
    assert model.transform(pd.Series(["n7", "n2"])).equals(whole.loc[["n7", "n2"]])
    assert model.transform(edges[:1]).equals(whole.loc[edges.iloc[0].tolist()].rename_axis("id"))


def test_pca_in_batches_is_scikit_learns_fit_to_all_rows():
    rows, ours = low_rank_rows(200), PCA(3, eps=1e-6)
    for batch in np.array_split(rows, 5):
        ours = pickle.loads(pickle.dumps(ours.partial_fit(batch)))
    theirs = decomposition.PCA(3).fit(rows)
    assert ours.n_samples_seen_ == 200
    assert ours.explained_variance_ratio_ == pytest.approx(theirs.explained_variance_ratio_)
    assert ours.inverse_transform(ours.transform(rows)) == pytest.approx(
        theirs.inverse_transform(theirs.transform(rows)), abs=1e-5
    )
    assert ours.fit(rows[:50]).n_samples_seen_ == 50


def test_pca_in_a_pipeline_gives_named_columns():
    frame = pd.DataFrame(low_rank_rows(50), columns=list("abcdef"))
    pipeline = make_pipeline(StandardScaler(), PCA(2)).set_output(transform="pandas")
    assert list(pipeline.fit_transform(frame).columns) == ["pca0", "pca1"]


def test_a_graph_in_batches_is_the_graph_of_all_its_edges():
    model = GraphEmbedding(3, tau=1)
    for batch in np.array_split(EDGES, 3):
        model = pickle.loads(pickle.dumps(model.partial_fit(batch)))
    operator = graph_operator(model.ids_, dict.fromkeys(map(tuple, EDGES), 1), 1)
    assert distance(model.embedding_, leading(operator, 3)[1]) <= model.error_bound_ <= 1e-3
    assert np.array_equal(model.transform(EDGES), model.embedding_)
    assert np.array_equal(model.transform(model.ids_[[7, 2]]), model.embedding_[[7, 2]])
    links = adjacency(EDGES).tocsr()[model.ids_][:, model.ids_]
    assert model.transform(links) == pytest.approx(model.embedding_, abs=1e-3)
    with pytest.raises(InputError, match="999"):
        model.transform([999])


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        lambda edges: pd.DataFrame(edges, columns=["source", "target"]),
        lambda edges: nx.Graph(edges.tolist()),
        adjacency,
        lambda edges: adjacency(edges).toarray(),
    ],
)
def test_every_form_of_graph_is_clustered_alone_and_in_a_pipeline(form):
    alone = GraphClustering(3).fit(form(EDGES))
    assert adjusted_rand_score(alone.labels_, COMMUNITY[alone.ids_]) == 1
    pipeline = make_pipeline(GraphEmbedding(3), Normalizer(), KMeans(3, n_init=5, random_state=0))
    assert adjusted_rand_score(pipeline.fit_predict(form(EDGES)), alone.labels_) == 1


def test_nodes_held_out_by_cross_validation_are_placed_by_their_links():
    pipeline = make_pipeline(GraphEmbedding(3), Normalizer(), LogisticRegression())
    assert cross_val_score(pipeline, adjacency(EDGES), COMMUNITY, cv=3).min() > 0.95


def test_cluster_numbers_persist_through_partial_fit():
    model = GraphClustering(3).fit(EDGES[:1000])
    before = model.labels_
    assert np.array_equal(model.partial_fit(EDGES[1000:]).labels_, before)


def test_tol_and_standardize_reach_the_tracker():
    rows = low_rank_rows(60) * np.arange(1, 7)
    model = PCA(2, standardize=True, tol=1e-6).fit(rows[:30]).partial_fit(rows[30:])
    exact = np.linalg.eigvalsh(np.corrcoef(rows.T))[:-3:-1]
    assert model.explained_variance_ == pytest.approx(exact, abs=1e-5)
    assert model._step.residual <= 1e-6


@pytest.mark.parametrize("sides", [{}, {"directed": True}, {"bipartite": True}])
@pytest.mark.parametrize("width", [{"n_components": 3, "eps": 1e-6}, {"dim": 4, "tol": 1e-6}])
def test_features_and_sides_are_those_of_the_tracker(sides, width):
    links = sparse.csr_array(adjacency(EDGES))
    links = sparse.csr_array(sparse.triu(links) + 2 * sparse.tril(links)) if sides else links
    links = links[:, :80] if "bipartite" in sides else links - sparse.diags_array(links.diagonal())
    model = GraphEmbedding(**sides, **width)
    placed = model.fit_transform(links)
    options = {"rank" if key == "n_components" else key: value for key, value in width.items()}
    step = track_graph(links, **sides, **options).step
    assert model.embedding_ == pytest.approx(
        np.asarray(step.features if "dim" in width else step.aligned), abs=1e-4
    )
    assert placed == pytest.approx(model.embedding_, abs=1e-4)
    assert np.array_equal(model.transform([3, 5]), model.embedding_[[3, 5]])
    if "bipartite" in sides:
        clusters = GraphClustering(3, **sides, **width).fit(links)
        assert adjusted_rand_score(clusters.right_labels_, COMMUNITY[:80]) == 1
        assert model.right_embedding_.shape == (80, model.n_components_)
