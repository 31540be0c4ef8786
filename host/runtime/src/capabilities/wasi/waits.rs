//! Makes each WASI function that can wait end in a trap when its process is killed.

use wasmtime::component::{Linker, Resource, ResourceType};
use wasmtime_wasi::p2::bindings::io::poll::{Host as Poll, HostPollable};
use wasmtime_wasi::p2::bindings::io::streams::{Host as _, HostInputStream, HostOutputStream};
use wasmtime_wasi::p2::{DynInputStream, DynOutputStream};

use super::VERSION;
use crate::kernel::process::{Guest, GuestStore, unless_killed};

/// Replaces the waits of `wasi:io`. The linker must allow shadowing.
pub(super) fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    macro_rules! on_table {
        ($guest:ident, $function:path, $($argument:expr),*) => {
            unless_killed($guest.process.clone(), $function(&mut $guest.table, $($argument),*))
        };
    }

    let mut poll = linker.instance(&format!("wasi:io/poll@{VERSION}"))?;
    poll.func_wrap_async("poll", |mut store: GuestStore, (list,)| {
        Box::new(async move {
            let guest = store.data_mut();
            Ok((on_table!(guest, Poll::poll, list).await??,))
        })
    })?;
    poll.func_wrap_async("[method]pollable.block", |mut store: GuestStore, (one,)| {
        Box::new(async move {
            let guest = store.data_mut();
            on_table!(guest, HostPollable::block, one).await?
        })
    })?;

    let mut streams = linker.instance(&format!("wasi:io/streams@{VERSION}"))?;
    macro_rules! methods {
        ($($name:literal => $host:ident::$function:ident($($argument:ident),*);)*) => {$(
            streams.func_wrap_async(
                concat!("[method]", $name),
                |mut store: GuestStore, ($($argument,)*)| Box::new(async move {
                    let guest = store.data_mut();
                    Ok((match on_table!(guest, $host::$function, $($argument),*).await? {
                        Ok(value) => Ok(value),
                        Err(error) => Err(guest.table.convert_stream_error(error)?),
                    },))
                }),
            )?;
        )*};
    }
    methods! {
        "input-stream.blocking-read" => HostInputStream::blocking_read(stream, length);
        "input-stream.blocking-skip" => HostInputStream::blocking_skip(stream, length);
        "output-stream.blocking-flush" => HostOutputStream::blocking_flush(stream);
        "output-stream.blocking-splice" => HostOutputStream::blocking_splice(to, from, length);
        "output-stream.blocking-write-and-flush" =>
            HostOutputStream::blocking_write_and_flush(stream, bytes);
        "output-stream.blocking-write-zeroes-and-flush" =>
            HostOutputStream::blocking_write_zeroes_and_flush(stream, length);
    }
    // Dropping a stream waits for its last read or write.
    macro_rules! destructor {
        ($name:literal, $stream:ty, $host:ident) => {
            streams.resource_async($name, ResourceType::host::<$stream>(), |mut store, rep| {
                Box::new(async move {
                    let guest = store.data_mut();
                    on_table!(guest, $host::drop, Resource::new_own(rep)).await?
                })
            })
        };
    }
    destructor!("input-stream", DynInputStream, HostInputStream)?;
    destructor!("output-stream", DynOutputStream, HostOutputStream)
}
