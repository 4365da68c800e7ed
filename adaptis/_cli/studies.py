"""Reading and writing study files."""

from __future__ import annotations

import inspect
import sys
import traceback
import types
from pathlib import Path
from typing import Any

from .._errors import AdaptisError, ArgumentError, unknown
from .._verbs.study import Study


def write_template(path: Path) -> None:
    try:
        with path.open("xb") as file:
            file.write(Path(__file__).with_name("template.py").read_bytes())
    except FileExistsError:
        raise ArgumentError(f"{path} already exists, and was left as it is. Choose another name.") from None


def read_study(path: Path, settings: dict[str, Any]) -> Study:
    if not path.is_file():
        raise ArgumentError(f"There is no study file {path}. To start one, run: adaptis new {path}")
    source = path.read_bytes()
    # Windows PowerShell and Notepad can save UTF-16, which Python itself does not read.
    text = source.decode("utf-16") if source[:2] in (b"\xff\xfe", b"\xfe\xff") else source
    module = types.ModuleType("__study__")
    module.__file__ = str(path.resolve())
    sys.path.insert(0, str(path.resolve().parent))
    # Dataclasses look their module up as they are made. Afterwards it must be unknown, to be sent to workers whole.
    sys.modules[module.__name__] = module
    try:
        exec(compile(text, module.__file__, "exec", dont_inherit=True), vars(module))
        found = _call_study(path, getattr(module, "study", None), settings)
    finally:
        del sys.modules[module.__name__]
    if not isinstance(found, Study):
        raise ArgumentError(f"study() in {path} must return adaptis.Study(question), not {type(found).__name__}.")
    return found


def _call_study(path: Path, study: Any, settings: dict[str, Any]) -> Any:
    if not callable(study):
        raise ArgumentError(f"{path} has no function study(**settings). See `adaptis new` for an example.")
    signature = inspect.signature(study)
    try:
        signature.bind(**settings)
    except TypeError as error:
        for name in settings.keys() - signature.parameters.keys():
            raise unknown("setting", name, signature.parameters) from None
        raise ArgumentError(f"study() in {path} is {error}. Give it with --set NAME=VALUE.") from None
    return study(**settings)


def modules_beside(path: Path) -> list[types.ModuleType]:
    """The user's own modules that the study has imported."""
    folder = path.resolve().parent
    return [
        module
        for name, module in list(sys.modules.items())
        if name.split(".")[0] not in ("adaptis", "__main__", "__mp_main__")
        and Path(getattr(module, "__file__", None) or "/").parent in (folder, folder / name.split(".")[0])
    ]


def describe(error: BaseException, path: Path) -> str:
    """One line, led by the user's own file and line where there is one."""
    own = {str(path.resolve()), *(module.__file__ for module in modules_beside(path))}
    text, place = str(error) if isinstance(error, AdaptisError) else f"{type(error).__name__}: {error}", ""
    cause: BaseException | None = error
    while cause:
        frames = [frame for frame in traceback.extract_tb(cause.__traceback__) if frame.filename in own]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}: " if frames else place
        cause = cause.__cause__
    if isinstance(error, SyntaxError):
        place = f"{error.filename or path}, line {error.lineno or 1}: "
        text = f"SyntaxError: {error.msg}" + ". Save the file as UTF-8." * ("utf-8" in error.msg.lower())
    return " ".join((place + text).split())
