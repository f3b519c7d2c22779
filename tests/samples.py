"""Small inputs with known structure."""

import numpy as np

HOSTILE_IDS = [
    "=HYPERLINK(1)",
    "'=HYPERLINK(1)",
    "+1 555",
    "@sum",
    "-2+3",
    "-7",
    "007",
    "</script><script>window.hacked=1</script>",
    "<img src=x onerror=window.hacked=1>",
    "\x1b]0;title\x07\x1b[2J",
    'say "a,b"\nthen',
    "${title} 名前",
]


def block_model(sizes, edges, mixing=0.1, seed=0):
    """Random edges, and the community of each node 0, 1, …"""
    generator = np.random.default_rng(seed)
    community = np.repeat(np.arange(len(sizes)), sizes)
    sources = generator.integers(len(community), size=edges)
    home = community[sources]
    inside = (np.cumsum(sizes) - sizes)[home] + generator.integers(np.array(sizes)[home])
    anywhere = generator.integers(len(community), size=edges)
    pairs = np.column_stack([sources, np.where(generator.random(edges) < mixing, anywhere, inside)])
    return pairs[pairs[:, 0] != pairs[:, 1]], community


def hostile_edges():
    """Two cliques of HOSTILE_IDS, with one edge between them."""
    halves = HOSTILE_IDS[:6], HOSTILE_IDS[6:]
    cliques = [(a, b) for half in halves for i, a in enumerate(half) for b in half[:i]]
    return [*cliques, (HOSTILE_IDS[0], HOSTILE_IDS[-1])]


def low_rank_rows(rows, columns=6, seed=0):
    generator = np.random.default_rng(seed)
    return 5 + generator.standard_normal((rows, columns)) * 0.5 ** np.arange(columns)


def wave(places):
    return np.sin(2 * np.pi * np.asarray(places) / 12)
