"""Read pickled enterprise and fakepta pulsars without running any code that the file names.

Even numpy's own constructors are withheld, since a forged object array can reach arbitrary memory. The
file only fills inert stand-ins, from which arrays are then built as views of plain bytes.
"""

import bz2
import gzip
import io
import lzma
import pickle
from collections import OrderedDict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from hpc_cgw.data.files import decoding
from hpc_cgw.data.limits import require_bytes, require_count
from hpc_cgw.data.record import Record, is_fakepta, make_record
from hpc_cgw.errors import InputError

_COMPRESSIONS: dict[bytes, Any] = {b"BZh": bz2.open, b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open}
MAGIC = (b"\x80", b"(", b"]", b"}", b"cco", *_COMPRESSIONS)  # the others start protocols 0 and 1
# A pickle can name one list many times over, and so stand for far more than it holds.
MOST_EXPANSION = 100  # items for each byte of the pickle
MOST_NESTED_IN_TUPLE = 20_000
_ENTERPRISE_CLASSES = ("BasePulsar", "PintPulsar", "Tempo2Pulsar", "FeatherPulsar", "MockPulsar")
_PRIVATE_NAMES = {"Mmat": "_designmatrix", "freqs": "_ssbfreqs"}  # enterprise's others just gain a "_"


class _StandIn:
    """Remembers what the pickle passes to it, and does nothing else."""

    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Pulsar(_StandIn):
    pass


class _FakeptaPulsar(_Pulsar):
    pass


class _Unit(_StandIn):
    """Anything of astropy.units. PINT's pulsars hold the units of their design matrix, which go unused."""


class _Array(_StandIn):
    def build(self) -> Any:
        if self.arguments[:1] == (_Unit,):
            raise ValueError("an array carries an astropy unit, where plain numbers are needed")
        shape, kind, fortran, data = self.state[-4:]
        if isinstance(data, list):
            return np.fromiter(map(_thaw, data), object, len(data)).reshape(shape)
        return _from_buffer(data, kind, shape, "F" if fortran else "C")


class _Dtype(_StandIn):
    def build(self) -> np.dtype[Any]:
        _, byte_order, _, names, fields, size = self.state[:6]
        if not names:
            return np.dtype("" + self.arguments[0]).newbyteorder(byte_order)
        formats, offsets = [fields[name][0].build() for name in names], [fields[name][1] for name in names]
        return np.dtype({"names": list(names), "formats": formats, "offsets": offsets, "itemsize": size})


def _from_buffer(data: Any, kind: _Dtype, shape: Any, order: Any, axes: Any = None) -> Any:
    raw = data.encode("latin1") if isinstance(data, str) else data  # Python 2 wrote bytes as text
    dtype = kind.build()
    flat = np.frombuffer(raw, dtype) if dtype.itemsize else np.array([""])  # frombuffer refuses object types
    for column in [flat[name] for name in dtype.names] if dtype.names else [flat]:
        if column.dtype.kind == "U":  # numpy fails obscurely on what is no character
            column.astype(column.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
    return flat.reshape(shape, order=order) if axes is None else flat.reshape(shape).transpose(axes)


def _scalar(kind: _Dtype, data: Any) -> Any:
    return _from_buffer(data, kind, (), "C").item()


def _instance(kind: Any, *_: Any) -> _StandIn:
    if not issubclass(kind, _Pulsar):
        raise pickle.UnpicklingError("an object is not a pulsar")
    return kind()


def _thaw(value: Any) -> Any:
    if isinstance(value, _Array):
        return value.build()
    if isinstance(value, dict):
        return {key: _thaw(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_thaw(item) for item in value]
    return value


def _expanded_size(value: Any, sizes: dict[int, int]) -> int:
    """The items that `value` would hold if nothing in it were shared, found without expanding it."""
    if isinstance(value, str | bytes | bytearray):
        return 1 + len(value) // 8
    if isinstance(value, np.ndarray):
        return 1 + value.size
    if not isinstance(value, _Array | _Dtype | _Pulsar | dict | list | tuple | set | frozenset):
        return 1
    if id(value) not in sizes:
        if isinstance(value, _StandIn):
            parts = [value.arguments, value.state]
        else:
            parts = [*value, *value.values()] if isinstance(value, dict) else list(value)
        sizes[id(value)] = 1  # what contains itself fails later, on Python's limit of recursion
        sizes[id(value)] += sum(_expanded_size(part, sizes) for part in parts)
    return sizes[id(value)]


def _too_repetitive(origin: str) -> InputError:
    return InputError(
        f"{origin}: the pickle repeats its own parts so often that it would expand beyond any limit; "
        "it is no pulsar's file, so leave it out"
    )


_ALLOWED: dict[str, Any] = {
    "numpy.ndarray": _Array,
    "numpy.dtype": _Dtype,
    "numpy.core.multiarray._reconstruct": _Array,
    "numpy.core.multiarray.scalar": _scalar,
    "numpy.core.numeric._frombuffer": _from_buffer,
    "copyreg._reconstructor": _instance,
    "_codecs.encode": lambda text, _: text.encode("latin1"),
    "collections.OrderedDict": OrderedDict,
    "fractions.Fraction": _StandIn,  # a unit's power
    "builtins.bytes": lambda: b"",
    **{f"builtins.{name}": _StandIn for name in ("object", "slice", "set", "frozenset", "complex", "range")},
}
_RENAMED = {"__builtin__": "builtins", "copy_reg": "copyreg"}


def _weighing(load: Callable[[Any], None]) -> Callable[[Any], None]:
    def load_and_weigh(self: Any) -> None:
        load(self)
        self.weigh(self.stack[-1])

    return load_and_weigh


class _Unpickler(pickle._Unpickler):
    """Python's own unpickler, which unlike C's lets us see a tuple before it is hashed as a key."""

    def __init__(self, stream: Any, origin: str) -> None:
        super().__init__(stream, encoding="latin1")
        self._origin = origin
        self._tuples: dict[int, tuple[int, Any]] = {}  # holds each, so that its id stays its own

    def weigh(self, new: tuple[Any, ...]) -> None:
        nested = sum(self._tuples[id(item)][0] for item in new if id(item) in self._tuples)
        if nested > MOST_NESTED_IN_TUPLE:
            raise _too_repetitive(self._origin)
        self._tuples[id(new)] = nested + len(new), new

    def load_bytearray(self: Any) -> None:
        """Python's version fills as much memory as the file claims to need."""
        self.stack.append(bytearray(self.read(int.from_bytes(self.read(8), "little"))))

    dispatch: ClassVar[dict[int, Any]] = {
        **pickle._Unpickler.dispatch,
        **{
            code[0]: _weighing(pickle._Unpickler.dispatch[code[0]])
            for code in (pickle.TUPLE, pickle.TUPLE1, pickle.TUPLE2, pickle.TUPLE3)
        },
        pickle.BYTEARRAY8[0]: load_bytearray,
    }

    def find_class(self, module: str, name: str) -> Any:
        if is_fakepta(module) and name == "Pulsar":
            return _FakeptaPulsar
        if module == "enterprise.pulsar" and name in _ENTERPRISE_CLASSES:
            return _Pulsar
        if (module, name) == ("discovery.pulsar", "Pulsar"):
            return _Pulsar
        if f"{module}.".startswith("astropy.units."):
            return _Unit
        known = f"{_RENAMED.get(module, module).replace('numpy._core', 'numpy.core')}.{name}"
        if known not in _ALLOWED:
            raise InputError(
                f"{self._origin}: the pickle names foreign code, {name!r} of module {module!r}, which "
                "is never loaded or run; pickle plain enterprise or fakepta pulsars, "
                "or save them as feather files"
            )
        return _ALLOWED[known]


class _Metered(io.RawIOBase):
    """Stops a decompressing stream at the size limit, before it has filled the memory."""

    def __init__(self, stream: Any, origin: str) -> None:
        self._stream, self._origin, self.count = stream, origin, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        require_bytes(self._origin, self.count + len(buffer))
        count: int = self._stream.readinto(memoryview(buffer)[: 2**24])
        self.count += count
        return count


def unpickle(path: Path) -> list[Any]:
    """Every object dumped to the file, which may be compressed; pulsars and arrays are still stand-ins."""
    with decoding(path, "pickle"), open(path, "rb") as file:
        start = file.peek(8)
        opener = next((opener for magic, opener in _COMPRESSIONS.items() if start.startswith(magic)), None)
        metered = _Metered(opener(file) if opener else file, str(path))
        stream = io.BufferedReader(metered)
        _require_pickle(path, stream.peek(300))
        objects = [_Unpickler(stream, str(path)).load()]
        while stream.peek(1):
            objects.append(_Unpickler(stream, str(path)).load())
            require_count(str(path), len(objects))
        if _expanded_size(objects, {}) > MOST_EXPANSION * metered.count:
            raise _too_repetitive(str(path))
    return objects


def _require_pickle(path: Path, start: bytes) -> None:
    if start[257:262] == b"ustar":
        raise InputError(f"{path}: is a tar archive, a format that is not read; unpack it")
    if start.startswith((b"ARROW1", b"\x89HDF")):
        raise InputError(f"{path}: only pickles are read in compressed form; decompress the file")


def read_plain(path: Path) -> Any:
    """The first object in a pickle, as plain containers and arrays."""
    with decoding(path, "pickle"):
        return _thaw(unpickle(path)[0])


def read_pickle(path: Path) -> Iterator[Record]:
    """The pulsars of a pickle that holds one, or a list or dictionary of them."""
    pulsars: list[Any] = []
    for top in unpickle(path):
        if isinstance(top, _Array) and isinstance(top.state, tuple) and top.state:
            top = top.state[-1]
        pulsars += top.values() if isinstance(top, dict) else top if isinstance(top, list | tuple) else [top]
    require_count(str(path), len(pulsars))
    if not pulsars or not all(isinstance(each, _Pulsar) and isinstance(each.state, dict) for each in pulsars):
        raise InputError(
            f"{path}: the pickle holds no pulsars, or other things beside them; "
            "give one enterprise or fakepta pulsar or a list of them"
        )
    for pulsar in pulsars:
        yield _record(pulsar, path)


def _record(pulsar: _Pulsar, path: Path) -> Record:
    def get(attribute: str) -> Any:
        private = _PRIVATE_NAMES.get(attribute, f"_{attribute}")
        with decoding(path, "pickle"):
            return _thaw(pulsar.state.get(attribute, pulsar.state.get(private)))

    return make_record(get, str(path), isinstance(pulsar, _FakeptaPulsar))
