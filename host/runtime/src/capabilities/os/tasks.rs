//! `bindery:os/tasks`: the waits that let an async process's other tasks run.

use std::time::Duration;

use wasmtime::Result;
use wasmtime::component::Linker;

use super::manager::connect_concurrently;
use crate::kernel::process::{Guest, GuestStore, StoreAccess};

pub(super) fn add_to_linker(linker: &mut Linker<Guest>) -> Result<()> {
    let mut tasks = linker.instance("bindery:os/tasks@0.1.0")?;
    tasks.func_wrap_concurrent("connect", |accessor, params| {
        Box::pin(connect_concurrently(accessor, params))
    })?;
    tasks.func_wrap_concurrent("sleep", |_, (ms,): (u64,)| {
        Box::pin(async move {
            tokio::time::sleep(Duration::from_millis(ms)).await;
            Ok(())
        })
    })?;
    tasks.func_wrap("is-cancelled", |store: GuestStore, (): ()| {
        let call = store.data().frame.caller.call();
        Ok((call.is_some_and(|it| it.is_settled()),))
    })?;
    tasks.func_wrap_concurrent("until-cancelled", |accessor, (): ()| {
        Box::pin(async move {
            let mut access = StoreAccess::Shared(accessor);
            match access.with(|it| it.frame.caller.call().map(|it| it.until_abandoned())) {
                Some(abandoned) => abandoned.await,
                None => std::future::pending().await,
            }
            Ok(())
        })
    })
}
