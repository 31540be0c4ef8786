"""WIT streams as Python's own iterators."""

from collections.abc import AsyncIterable, AsyncIterator, Iterable
from typing import Any, Protocol, TypeVar

from ._tasks import spawn

_BATCH_SIZE = 1024

_Item = TypeVar("_Item", covariant=True)
_Reader = TypeVar("_Reader")


class _Readable(Protocol[_Item]):
    writer_dropped: bool

    async def read(self, max_count: int) -> Iterable[_Item]: ...


async def items_of(reader: _Readable[_Item]) -> AsyncIterator[_Item]:
    """Reads a stream with `async for`. For a `stream<u8>`, its own `read` is far faster."""
    while not reader.writer_dropped:
        for item in await reader.read(_BATCH_SIZE):
            yield item


def stream_of(
    ends: tuple[Any, _Reader], source: AsyncIterable[object] | Iterable[object]
) -> _Reader:
    """Gives a stream that takes items from `source` as they are read, until its reader leaves.

    `ends` comes from a generated function such as `wit_world.string_stream()`. For a `stream<u8>`,
    each item of `source` is a chunk of `bytes`. An exception from `source` ends the process.
    """
    writer, reader = ends
    takes_chunks = type(writer).__name__ == "ByteStreamWriter"

    async def write() -> None:
        async for item in source if isinstance(source, AsyncIterable) else _each(source):
            await writer.write_all(item if takes_chunks else [item])
            if writer.reader_dropped:
                break
        # Not after an exception, or the reader would take the stream for whole.
        writer.__exit__(None, None, None)

    spawn(write())
    return reader


async def _each(source: Iterable[object]) -> AsyncIterator[object]:
    for item in source:
        yield item
