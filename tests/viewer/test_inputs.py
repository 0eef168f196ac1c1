"""Uploads: their limits, and how few are kept."""

import asyncio
import sys

import pytest

from deblur import InputError
from deblur.cli.app import main
from deblur.viewer import inputs
from deblur.viewer.inputs import Inputs


def upload(held, number, name, *parts):
    async def chunks():
        for part in parts:
            yield part

    asyncio.run(held.receive(number, name, 0, chunks()))


def test_an_upload_that_announces_too_little_is_cut_off_and_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "MOST_BYTES", 10)
    held = Inputs(tmp_path)
    upload(held, number := held.begin_upload([]), "store/a", b"12345", b"678")
    with pytest.raises(InputError, match="the page takes at most"):
        upload(held, number, "store/b", b"90", b"1")
    assert list(tmp_path.iterdir()) == []


def test_old_uploads_go_but_not_the_open_pictures(tmp_path):
    held = Inputs(tmp_path)
    upload(held, first := held.begin_upload([]), "picture.png", b"picture")
    picture = held[held.add_uploaded(first, "picture.png")]
    for _ in range(40):
        upload(held, held.begin_upload(in_use=[picture]), "psf.png", b"psf")
    assert picture.path.read_bytes() == b"picture"
    assert len(list(tmp_path.iterdir())) == 13


def test_without_its_extra_the_viewer_gives_the_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert main(["view"]) == 2
    assert 'pip install ".[view]"' in capsys.readouterr().err
