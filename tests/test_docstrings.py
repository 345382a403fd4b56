"""Whatever an editor offers from the public interface explains itself, and its examples are true."""

import doctest
import functools
import inspect
import re

import pytest
from numpydoc.docscrape import NumpyDocString

import tpaillier as tp
import tpaillier.pair.keygen
from tpaillier import phe, sklearn
from tpaillier.core.asymmetric import PrivateKey
from tpaillier.threshold.split import split

EXPORTS = {
    f"{module.__name__}.{name}": getattr(module, name) for module in (tp, phe, sklearn) for name in module.__all__
}
MAIN = ["generate_keys", "PublicKey.encrypt", "PublicKey.encrypt_packed", "EncryptedArray", "Pair", "combine", "kmeans"]


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("tpaillier.")


def members(kind):
    """A class's public methods and properties, as functions, without those that it has from other libraries."""
    found = {}
    for base in filter(is_ours, reversed(kind.__mro__)):
        for name, value in vars(base).items():
            if isinstance(value, property | functools.cached_property | classmethod | staticmethod):
                value = getattr(value, "fget", None) or getattr(value, "func", None) or value.__func__
            if inspect.isfunction(value) and inspect.unwrap(value).__module__.startswith("tpaillier."):
                found[name] = value
    return {name: value for name, value in found.items() if not name.startswith("_")}


def interface():
    """The exports, the classes that exported functions return, and the members of both."""
    things = dict(EXPORTS)
    for function in filter(inspect.isfunction, EXPORTS.values()):
        if is_ours(kind := function.__annotations__.get("return")) and kind not in things.values():
            things[kind.__name__] = kind
    for path, kind in list(things.items()):
        if inspect.isclass(kind):
            things |= {f"{path}.{name}": value for name, value in members(kind).items()}
    return things


INTERFACE = interface()
EXAMPLES = {path: thing for path, thing in INTERFACE.items() if ">>>" in (thing.__doc__ or "")}


def faults(thing, needs_section):
    """A method's parameter may be named in its prose, in backticks. An export's must be in a numpydoc section."""
    text = inspect.cleandoc(thing.__doc__ or "")
    if not text or text.startswith(f"{thing.__name__}("):  # Python writes such a line for a dataclass that has none.
        return ["it has no docstring"]
    doc = NumpyDocString(text)

    def names(section):
        return {name.strip(" *\\") for entry in doc[section] for name in entry.name.split(",")}

    is_error = inspect.isclass(thing) and issubclass(thing, BaseException)
    parameters = {} if is_error else inspect.signature(thing).parameters
    named = names("Parameters") | names("Attributes") | names("Other Parameters") | {"self", "cls"}
    if not needs_section:
        named |= set(re.findall(r"`\**(\w+)", text))
    takes_any = any(
        parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD) for parameter in parameters.values()
    )
    return [
        *(f"{name} is not described" for name in parameters if name not in named and not name.startswith("_")),
        *(f"{name} is no parameter" for name in sorted(names("Parameters") - set(parameters)) if not takes_any),
    ]


def test_every_public_name_has_a_docstring_that_names_each_parameter():
    # A class that is only returned is not built by its users, so its constructor is no part of the interface.
    built = {path: thing for path, thing in INTERFACE.items() if path in EXPORTS or not inspect.isclass(thing)}
    found = [f"{path}: {fault}" for path, thing in built.items() for fault in faults(thing, path in EXPORTS)]
    found += [
        f"{path}: it has no docstring" for path, thing in INTERFACE.items() if path not in built and not thing.__doc__
    ]
    assert not found, "\n".join(found)


def test_the_check_reaches_every_kind_of_member_and_finds_each_fault():
    reached = ["EncryptedArray.sum", "EncryptedArray.shape", "PublicKey.from_bytes", "sklearn.KMeans.transform"]
    assert {*(f"tpaillier.{path}" for path in reached), "KeyShare.partial_decrypt"} <= set(INTERFACE)

    def function(a, b):
        """Uses `b`.

        Parameters
        ----------
        a, c : int
            Numbers.
        """

    assert faults(function, needs_section=True) == ["b is not described", "c is no parameter"]
    assert faults(function, needs_section=False) == ["c is no parameter"]
    assert faults(lambda: None, needs_section=False) == ["it has no docstring"]


def test_the_main_names_have_examples():
    assert [name for name in MAIN if f"tpaillier.{name}" not in EXAMPLES] == []


@pytest.mark.parametrize("path", EXAMPLES)
def test_examples_run(path, empty_folder, monkeypatch):
    generate = PrivateKey.generate
    monkeypatch.setattr(PrivateKey, "generate", lambda bits: generate(min(bits, 1024)))
    monkeypatch.setattr(
        tpaillier.pair.keygen, "local_ceremony", lambda bits, *_, **__: split(PrivateKey.generate(bits))
    )
    example = doctest.DocTestParser().get_doctest(EXAMPLES[path].__doc__, {"__name__": "__main__"}, path, None, None)
    report = []
    result = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(example, out=report.append)
    assert not result.failed, "".join(report)
