"""Turn what the user names (paths, folders, globs, archives, frames) into sources that can be read repeatedly."""

import os
import posixpath
import zipfile
from functools import partial
from pathlib import Path
from typing import IO
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.fs

from lob_equilibrium_plugin.data.options import ReadOptions
from lob_equilibrium_plugin.data.sources.frames import frame_source
from lob_equilibrium_plugin.data.sources.paths import WILDCARD, data_files, without_clutter
from lob_equilibrium_plugin.data.sources.records import is_record
from lob_equilibrium_plugin.data.sources.source import Source, naming_source
from lob_equilibrium_plugin.errors import DataError, ParameterError


def expand(given: object, options: ReadOptions, role: str) -> list[Source]:
    """Return the sources in a path, URI, folder, glob, archive or frame, or in a list of those."""
    if isinstance(given, list | tuple) and not (given and is_record(given[0])):
        if not given:
            raise ParameterError(f"Nothing was given as the {role}. Name at least one file.")
        found = [source for each in given for source in expand(each, options, role)]
        return list({_identity(source): source for source in found}.values())
    if isinstance(given, str | os.PathLike):
        with naming_source(os.fspath(given)):
            sources = _files(os.fspath(given), options)
    else:
        with naming_source(f"the {role} frame"):
            sources = [frame_source(given, options, f"the {role} frame")]
    for source in sources:
        source.role = role
    return sources


def _identity(source: Source) -> object:
    """Tell sources apart, so that a file named twice is read once."""
    if source.name == f"the {source.role} frame":
        return source
    return source.name if "://" in source.name else str(Path(source.name).resolve())


def _files(name: str, options: ReadOptions) -> list[Source]:
    if "://" in name:
        filesystem, path = pyarrow.fs.FileSystem.from_uri(name)
        name = unquote(name.partition("?")[0])  # a query sets up the filesystem, and is no part of a file's name
    else:
        filesystem, path = pyarrow.fs.LocalFileSystem(), Path(name).expanduser().absolute().as_posix()
    kind = filesystem.get_file_info(path).type
    if kind == pyarrow.fs.FileType.File:
        return _unpacked(Source(name, options, partial(_open, filesystem, posixpath.dirname(path))), options)
    if kind == pyarrow.fs.FileType.Unknown:
        raise DataError("it is a pipe or a device, which cannot be read twice. Save the data to a file first.")
    if kind == pyarrow.fs.FileType.NotFound and not WILDCARD.search(path):
        raise FileNotFoundError(path)
    folder, parts_in_pattern, found = data_files(filesystem, path)
    if not found:
        raise DataError("it holds no data files. Check the path.")
    shown = _without_pattern(name, parts_in_pattern)
    sources = []
    for file in found:
        locate = partial(_open, filesystem, posixpath.dirname(posixpath.join(folder, file)))
        sources += _unpacked(Source(f"{shown.rstrip('/')}/{file}", options, locate), options)
    for source in sources:
        source.named = False
    return sources


def _without_pattern(name: str, parts_in_pattern: int) -> str:
    """Return a glob's folder, as the user wrote it."""
    if "://" in name:
        return name.rstrip("/").rsplit("/", parts_in_pattern)[0] if parts_in_pattern else name
    return Path(name).parents[parts_in_pattern - 1].as_posix() if parts_in_pattern else name


def _open(filesystem: pyarrow.fs.FileSystem, folder: str, filename: str) -> pa.NativeFile:
    return filesystem.open_input_file(posixpath.join(folder, filename))


def _unpacked(source: Source, options: ReadOptions) -> list[Source]:
    if not source.name.lower().endswith(".zip"):
        return [source]
    with naming_source(source.name), source.open() as file, zipfile.ZipFile(file) as archive:
        names = without_clutter(name for name in archive.namelist() if not name.endswith("/"))
    if not names:
        raise DataError("it holds no data files. Check the archive.")
    members = [
        Source(f"{source.name}/{name}", options, partial(_open_member, source, posixpath.dirname(name)))
        for name in names
    ]
    for member in members:
        member.named = len(members) == 1
    return members


def _open_member(archive: Source, folder: str, filename: str) -> IO[bytes]:
    with zipfile.ZipFile(archive.open()) as opened:
        return opened.open(posixpath.join(folder, filename))
