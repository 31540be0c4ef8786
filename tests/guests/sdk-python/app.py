"""Awaits through the Python SDK, as a service and as a client of the async probe."""

import asyncio

import wit_world
from bindery_sdk import (
    AsyncActivity,
    AsyncService,
    BinderyError,
    ServiceSpecific,
    calling_identity,
    entry_points,
    items_of,
    stream_of,
)
from componentize_py_types import Ok
from wit_world.imports import probe
from wit_world.imports.types import Row


class Probe(AsyncService, interface="test:probe/probe"):
    async def on_create(self):
        await asyncio.sleep(0.01)
        self.greeting = "awake"

    async def do(self, script):
        if script == "fail":
            raise ServiceSpecific(7, "as told")
        caller = calling_identity().package_name
        await asyncio.sleep(int(script) / 1000)
        return f"{self.greeting} for {caller}"

    async def lend(self, other, script):
        await asyncio.sleep(0.001)
        return await probe.do(other, script)

    def add(self, a, b):
        return a + b

    async def bytes(self, count, script):
        return stream_of(wit_world.byte_stream(), (bytes([it % 251]) for it in range(count)))

    async def rows(self, count, size, script):
        async def rows():
            try:
                for number in range(count):
                    await asyncio.sleep(0.001)
                    assert script != f"crash at {number}"
                    yield Ok(Row(number, "x" * size, [f"tag {it}" for it in range(number % 3)]))
            finally:
                print("the generator was closed")

        return stream_of(wit_world.result_types_row_ipc_remote_error_stream(), rows())


class Main(AsyncActivity):
    async def on_create(self, args):
        self.service = (await self.context.connect_async(args[0])).binder
        self.context.spawn(self.work())

    async def work(self):
        service = self.service
        print(await asyncio.gather(*(probe.do(service, f"sleep 100; say {it}") for it in range(3))))
        try:
            async with asyncio.timeout(0.05):
                await probe.do(service, "sleep 200")
        except TimeoutError:
            print("gave up")
        print([it.value.id async for it in items_of(await probe.rows(service, 3, 1, ""))])
        try:
            await probe.do(service, "sleep 1; crash")
        except BinderyError as error:
            print(type(error).__name__)
        self.context.finish(0)


entry_points(service=Probe, activity=Main)
