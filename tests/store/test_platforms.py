"""Storage as containers, other systems and other S3 servers present it."""

import errno
import fcntl
import os
import sys

import pytest

from incspec_dask.errors import StoreError
from incspec_dask.store import remote
from incspec_dask.store.maintenance import prune, verify
from tests.store.steps import build, files_for, listing


def test_a_new_volume_is_an_empty_folder(path):
    (path / "lost+found").mkdir(parents=True)
    assert verify(build(path, 2)) == []
    assert (path / "lost+found").is_dir()


def test_a_parent_that_cannot_be_listed_is_no_obstacle(path, monkeypatch):
    plain = os.open

    def refusing(name, *more, **keywords):
        if os.path.normpath(name) == str(path.parent):
            raise PermissionError(errno.EACCES, "Permission denied")
        return plain(name, *more, **keywords)

    monkeypatch.setattr(os, "open", refusing)
    assert build(path, 2).newest() == 1


def test_macos_flushes_the_drive_too(path, monkeypatch):
    commands = []
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda descriptor, command: commands.append(command))
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # arrays, in the background
    link = os.link
    monkeypatch.setattr(os, "link", lambda *names: (commands.append("link"), link(*names)))
    build(path, 2)
    around = {tuple(commands[i - 1 : i + 2]) for i, name in enumerate(commands) if name == "link"}
    assert around == {(51, "link", 51)}


def test_keys_on_s3_are_not_globs(bucket):
    neighbour, store = build(f"{bucket}/run1", 3), build(f"{bucket}/run[1]", 3)
    assert len(listing(store.location)) == files_for(3)
    assert prune(store, set()) > 0
    assert verify(store) == verify(neighbour) == []


def refusal(status, code):
    from botocore.exceptions import ClientError
    from s3fs.errors import translate_boto_error

    response = {"Error": {"Code": code}, "ResponseMetadata": {"HTTPStatusCode": status}}
    return translate_boto_error(ClientError(response, "PutObject"))


def test_a_conflict_on_s3_is_tried_again_but_not_for_ever(bucket, monkeypatch):
    files = remote.RemoteFiles(f"{bucket}/run")
    put, answers = files._system().pipe_file, []

    def answering(*arguments, **keywords):
        if answers:
            raise answers.pop()
        return put(*arguments, **keywords)

    monkeypatch.setattr(files._system(), "pipe_file", answering)
    monkeypatch.setattr(remote, "_PAUSES", (0, 0))
    answers += [refusal(409, "ConditionalRequestConflict")] * 2
    assert files.create("a", b"1") and bytes(files.read("a")) == b"1"
    answers += [refusal(412, "PreconditionFailed"), refusal(409, "ConditionalRequestConflict")]
    assert not files.create("a", b"2")
    answers += [refusal(409, "OperationAborted")] * 3
    with pytest.raises(StoreError, match="Could not write"):
        files.create("b", b"1")
