"""Hydra composes a study from its file, the shipped groups and the overrides.

Hydra's own YAML reader and override grammar would misread ranges and prose. So each file is read
by `yaml_text` and staged as a plain copy, in which lists and prose stand as tokens until the end.
"""

import multiprocessing
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
from hydra.errors import HydraException
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from secpipe.core import registry
from secpipe.engine.inputs.values import RANGE_KEYS, search_key
from secpipe.results.folders import CONF, shipped
from secpipe.study import yaml_text
from secpipe.study.paths import with_paths_found
from secpipe.support.errors import InputError, unknown

_GROUPS = ("scenario", "sweep", "study", "executor")
# These names mean the shipped study even if a user's folder has the name. Any other is shadowed by it.
_RESERVED_STUDIES = ("paper", "beyond", "robustness")
_PRIMARY = "secpipe_primary"
_TOKEN = "__verbatim_"
_ALIAS = "__named_"
_PACKAGE_HEADER = re.compile(r"^#\s*@package\s+(\S+)", re.MULTILINE)


def locate(study: str) -> Path:
    """The file of a shipped name or a path."""
    path = Path(study).expanduser()
    found = sorted(path.glob("*.y*ml"))
    theirs = path.is_file() or (len(found) == 1 and study not in _RESERVED_STUDIES)
    if study in shipped("study") and not theirs:
        return CONF / "study" / f"{study}.yaml"
    if len(found) == 1:
        return found[0]
    if not path.is_file():
        raise InputError(f"{unknown('study', study, shipped('study'))} Or give the path of a YAML file.")
    return path


def default_study() -> str:
    name: str = yaml_text.parse(yaml_text.read_text(CONF / "config.yaml"))["defaults"][0]["study"]
    return name


def _alias(name: str) -> str:
    """A name as Hydra's grammar can take it. Experiments may be called 10dB, eps0.05 or my fig."""
    return name if re.fullmatch(r"[A-Za-z_][\w-]*|\d+", name, re.ASCII) else f"{_ALIAS}{name.encode().hex()}"


def _named(text: str) -> str:
    return re.sub(rf"{_ALIAS}([0-9a-f]*)", lambda found: bytes.fromhex(found[1]).decode(), text)


def _with_aliases(interpolation: str) -> str:
    def path(found: re.Match[str]) -> str:
        return "${" + ".".join(part and _alias(part) for part in found[1].split(".")) + "}"

    return re.sub(r"\$\{([\w.+-]+)\}", path, interpolation)


class _Staging:
    def __init__(self, folder: Path, home: Path) -> None:
        self._folder, self._home = folder, home
        self._verbatim: list[object] = []
        self._budget = yaml_text.MAX_BYTES
        self.names: set[str] = set()

    def protect(self, value: Any, path: tuple[str, ...], base: Path) -> Any:
        """`value` as Hydra may see it. Paths become absolute, from the folder `base`."""
        key = path[-1] if path else ""
        value = with_paths_found(value, key, base)
        if search_key(value):
            # A search range, like a list, replaces an inherited value instead of merging with it.
            return (
                self.token(value)
                if "${" not in str(value)
                else {k: self.protect(v, (*path, ""), base) for k, v in value.items()}
            )
        if isinstance(value, dict):
            if {"start", "stop"} <= value.keys() and value.keys() & {"step", "num"}:
                # A whole range replaces an inherited one, and takes nothing from it.
                value = dict.fromkeys(RANGE_KEYS) | value
            self.names |= value.keys()
            return {_alias(name): self.protect(item, (*path, name), base) for name, item in value.items()}
        if isinstance(value, list) and "${" in str(value):
            return [self.protect(item, (*path, ""), base) for item in value]
        if isinstance(value, list) or (
            isinstance(value, str) and (yaml_text.is_prose(path) or "${" not in value)
        ):
            return self.token(value)
        return _with_aliases(value) if isinstance(value, str) else value

    def dotted(self, key: str) -> list[str]:
        """The names in an override's key, of which those in the study may hold dots themselves."""
        parts, names = key.split("."), []
        while parts:
            size = max(n for n in range(1, len(parts) + 1) if n == 1 or ".".join(parts[:n]) in self.names)
            names.append(".".join(parts[:size]))
            del parts[:size]
        return names

    def token(self, value: object) -> str:
        self._verbatim.append(value)
        return f"{_TOKEN}{len(self._verbatim) - 1}__"

    def restore(self, value: Any) -> Any:
        """Plain data, with interpolations resolved and tokens put back."""
        if isinstance(value, DictConfig):
            restored = {_named(str(key)): self.restore(value[key]) for key in value}
            is_range = restored.keys() == set(RANGE_KEYS)
            return {key: item for key, item in restored.items() if not (is_range and item is None)}
        if isinstance(value, ListConfig):
            return [self.restore(item) for item in value]
        if isinstance(value, str) and (whole := re.fullmatch(rf"{_TOKEN}(\d+)__", value)):
            value = self._verbatim[int(whole[1])]
        elif isinstance(value, str):
            value = re.sub(rf"{_TOKEN}(\d+)__", lambda found: str(self._verbatim[int(found[1])]), value)
        self._budget -= len(str(value)) // 2 + 1
        if self._budget < 0:
            raise InputError("the composed study is larger than 1 MiB. Write long axes as ranges.")
        return value

    def stage_file(self, source: Path, name: str, chain: tuple[str, ...] = ()) -> list[Any]:
        """Stage `source` as the config `name`, with all that it refers to. Returns its defaults list."""
        try:
            text = yaml_text.read_text(source)
            content = yaml_text.parse(text)
            if not isinstance(content, dict):
                raise InputError("expected keys such as `experiments:`. `secpipe init` writes an example.")
            defaults = content.pop("defaults", None) or []
            if not isinstance(defaults, list):
                raise InputError("give a list, such as [{scenario: silent_eve}, _self_].", "defaults")
            if isinstance(content.get("executor"), str):
                defaults.append({"override /executor": content.pop("executor")})
            if name == _PRIMARY and not any(
                isinstance(e, dict) and e.keys() & {"executor", "/executor"} for e in defaults
            ):
                defaults.insert(0, {"/executor": "local"})
            defaults = [self._stage_default(entry, Path(name).parent, (*chain, name)) for entry in defaults]
        except InputError as error:
            raise (error if name == _PRIMARY else error.within(source.name)) from None
        overriding = [entry for entry in defaults if str(next(iter(entry))).startswith("override ")]
        ordered = [entry for entry in defaults if entry not in overriding]
        ordered += ([] if "_self_" in ordered else ["_self_"]) + overriding
        header = _PACKAGE_HEADER.search(text)
        staged = self._folder / f"{name}.yaml"
        staged.parent.mkdir(parents=True, exist_ok=True)
        body = yaml_text.dump({"defaults": ordered} | self.protect(content, (), source.parent))
        staged.write_text((f"# @package {header[1]}\n" if header else "") + body, encoding="utf-8")
        return ordered

    def _stage_default(self, entry: Any, parent: Path, chain: tuple[str, ...]) -> Any:
        if isinstance(entry, dict) and len(entry) == 1:
            ((key, options),) = entry.items()
            group = key.split()[-1].split("@")[0]
            if options is None:
                return entry
            listed = options if isinstance(options, list) else [options]
            folder = group.lstrip("/") if group.startswith("/") else (parent / group).as_posix()
            names = [
                self.stage_option(folder, str(option), chain, key.startswith("optional "))
                for option in listed
            ]
            return {key: names if isinstance(options, list) else names[0]}
        if not isinstance(entry, str) or not entry:
            raise InputError(f"{entry!r} is neither a name nor `group: name`.", "defaults")
        if entry != "_self_":
            path = entry.split("@")[0]
            config = Path(path.lstrip("/")) if path.startswith("/") else parent / path
            if self.stage_option(config.parent.as_posix(), config.name, chain) != config.name.removesuffix(
                ".yaml"
            ):
                raise InputError(f'write "{entry}" as its file is named.', "defaults")
        return entry

    def stage_option(
        self, group: str, option: str, chain: tuple[str, ...] = (), optional: bool = False
    ) -> str:
        """Stage a config from beside the study or from the shipped groups. Returns the name found."""
        spellings = [option.removesuffix(".yaml"), registry.canonical(option)]
        if group == "scenario":
            with suppress(InputError):
                spellings.append(registry.find("scenario", option).plugin.name)
        for spelling in spellings:
            name = Path(group, spelling).as_posix()
            if ".." in Path(name).parts or Path(name).is_absolute() or name in chain:
                raise InputError(
                    f'"{name}" leads outside the study\'s folder, or back to itself.', "defaults"
                )
            for root in (self._home, CONF):
                if (source := root / f"{name}.yaml").is_file():
                    if not (self._folder / f"{name}.yaml").exists():
                        self.stage_file(source, name, chain)
                    return spelling
        if optional:
            return option
        if group == ".":
            raise InputError(f"there is no file {option}.yaml beside the study.", "defaults")
        raise InputError.unknown(group, option, shipped(group), group)


def _assignments(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """A mapping is merged key by key, as Hydra does; a whole range replaces what was there."""
    if isinstance(value, dict) and value and not ({"start", "stop"} <= value.keys() or search_key(value)):
        for name, item in value.items():
            yield from _assignments(f"{key}.{_alias(name)}", item)
    else:
        yield key, value


def _hydra_overrides(overrides: Sequence[str], staging: _Staging, defaults: list[Any]) -> Iterator[str]:
    listed = {key.split()[-1].lstrip("/") for entry in defaults if isinstance(entry, dict) for key in entry}
    seen = set()
    for override in overrides:
        if override.startswith("~"):
            key, equals, text = override[1:].partition("=")
            yield (
                override
                if re.search("[@/]", key)
                else f"~{'.'.join(map(_alias, staging.dotted(key)))}{equals}{text}"
            )
            continue
        key, equals, text = override.lstrip("+").partition("=")
        key = key.strip()
        if not (equals and key):
            raise InputError(
                f'"{override}" is not an override. Write KEY=VALUE, and quote it if it has spaces.'
            )
        if key in seen:
            raise InputError("this key is repeated. Keep one.", key)
        seen.add(key)
        if (group := key.split("@")[0]) in _GROUPS and not text.startswith("{"):
            yield f"{'' if key in listed else '+'}{key}={staging.stage_option(group, text)}"
            continue
        names = staging.dotted(key)
        if not all(re.fullmatch(r"\w[\w .+-]*", name) for name in names) or names[0] in ("hydra", "defaults"):
            raise InputError("this key cannot be set on the command line. Edit the study file.", key)
        for name, value in _assignments(".".join(map(_alias, names)), yaml_text.parse_argument(key, text)):
            parent, last = ["", *name.split(".")][-2:]
            if isinstance(value, str) and "${" in value and not yaml_text.is_prose(name.split(".")):
                yield f"++{name}='{_with_aliases(value)}'"
                continue
            value = with_paths_found(value, last, Path.cwd())
            value = with_paths_found({last: value}, parent, Path.cwd())[last]
            # Always ++: the schema, not Hydra, tells a new key from a misspelt one.
            yield f"++{name}={staging.token(value)}"


def _compose_staged(folder: str, arguments: list[str]) -> DictConfig:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            initialised = hydra.initialize_config_dir(folder, version_base="1.3")
        except ValueError:
            # Hydra allows one instance a process, and a calling application has it.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                return pool.submit(_compose_staged, folder, arguments).result()
        with initialised:
            return hydra.compose(_PRIMARY, arguments)


def compose(source: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """The study in `source` with its defaults and `overrides` applied, as plain data."""
    with tempfile.TemporaryDirectory() as folder:
        staging = _Staging(Path(folder), source.parent)
        defaults = staging.stage_file(source, _PRIMARY)
        arguments = list(_hydra_overrides(overrides, staging, defaults))
        try:
            config = _compose_staged(folder, arguments)
            OmegaConf.set_struct(config, False)
            composed: dict[str, Any] = staging.restore(config)
        except (HydraException, OmegaConfBaseException) as error:
            cause = str(error).strip().split("\n")[0] or str(error.__cause__).split("\n")[0]
            cause = re.sub(rf"={_TOKEN}\d+__", "", cause).replace(_PRIMARY, source.name)
            raise InputError(_named(cause), _named(getattr(error, "full_key", None) or "")) from None
    return composed
