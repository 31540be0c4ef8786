//! `wasi:filesystem` 0.3. Its descriptors are those of 0.2, so whatever can enlarge a folder or open
//! a file runs the [function for 0.2](super::functions), with its checks.

use std::sync::Arc;

use tokio::sync::Semaphore;
use wasmtime::component::{Accessor, Linker};
use wasmtime_wasi::filesystem::{WasiFilesystem, WasiFilesystemView};
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::ErrorCode as OldErrorCode;
use wasmtime_wasi::p3::bindings::filesystem::types::{ErrorCode, HostDescriptorWithStore};

use super::folders::{self, Files, replace_tmp_placeholder};
use super::{Fd, functions, p3_streams};
use crate::capabilities::wasi::{ASYNC_VERSION, to_wit, with_permit};
use crate::kernel::process::{Guest, GuestStore, StoreAccess, with_whole_store};

/// The OS takes no longer path. A guest can have thousands of calls waiting, each with its paths.
const MAX_PATH_BYTES: usize = 4096;
/// Each takes one of the threads that the whole host has for blocking work.
const MAX_OPERATIONS_AT_ONCE: usize = 16;

struct Operations(Arc<Semaphore>);

impl Default for Operations {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(MAX_OPERATIONS_AT_ONCE)))
    }
}

pub(super) fn replace_in(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    linker
        .instance(&format!("wasi:filesystem/preopens@{ASYNC_VERSION}"))?
        .func_wrap("get-directories", |mut store: GuestStore, (): ()| {
            Ok((folders::get_directories(store.data_mut())?,))
        })?;
    let mut types = linker.instance(&format!("wasi:filesystem/types@{ASYNC_VERSION}"))?;
    p3_streams::replace_in(&mut types)?;

    macro_rules! method {
        ($name:literal, $accessor:ident, $fd:ident $(, $argument:ident)*; [$($path:ident),*] $work:expr) => {
            types.func_wrap_concurrent(concat!("[method]descriptor.", $name), |$accessor, arguments| {
                Box::pin(async move {
                    let ($fd, $($argument,)*): (Fd, $(method!(@any $argument),)*) = arguments;
                    if [$(String::len(&$path)),*].iter().any(|it: &usize| *it > MAX_PATH_BYTES) {
                        return Ok((Err(ErrorCode::NameTooLong),));
                    }
                    $work
                })
            })?
        };
        (@any $argument:ident) => { _ };
    }
    macro_rules! as_in_0_2 {
        ($($name:literal => $function:ident($fd:ident $(, $argument:ident)*) [$($path:ident),*];)*) => {$(
            method!($name, accessor, $fd $(, $argument)*; [$($path),*] {
                let outcome = with_whole_store(accessor, move |guest| Box::pin(async move {
                    replace_tmp_placeholder(guest, $fd.rep()).await?;
                    functions::$function(guest, $fd $(, $argument)*).await
                }));
                Ok((to_0_3(outcome.await?)?,))
            });
        )*};
    }
    as_in_0_2! {
        "open-at" => open_at(folder, follow, path, how, access) [path];
        "set-size" => set_size(file, size) [];
        "create-directory-at" => create_directory_at(folder, path) [path];
        "symlink-at" => symlink_at(folder, target, path) [target, path];
        "link-at" => link_at(from, follow, old, to, new) [old, new];
        "rename-at" => rename_at(from, old, to, new) [old, new];
    }
    // These delegate to wasmtime-wasi, while the guest's other tasks run.
    macro_rules! unchanged {
        ($($name:literal => $function:ident($fd:ident $(, $argument:ident)*) [$($path:ident),*];)*) => {$(
            method!($name, accessor, $fd $(, $argument)*; [$($path),*] {
                let operations = StoreAccess::Shared(accessor)
                    .with(|guest| guest.capabilities.get::<Operations>().0.clone());
                if let Err(code) = open_tmp(accessor, $fd.rep()).await? {
                    return Ok((Err(code),));
                }
                let outcome = with_permit(accessor, operations, move |accessor| Box::pin(async move {
                    let files = accessor.with_getter::<WasiFilesystem>(Guest::filesystem);
                    to_wit(WasiFilesystem::$function(&files, $fd $(, $argument)*).await)
                }));
                outcome.await
            });
        )*};
    }
    unchanged! {
        "advise" => advise(file, offset, length, advice) [];
        "metadata-hash" => metadata_hash(file) [];
        "metadata-hash-at" => metadata_hash_at(folder, follow, path) [path];
        "readlink-at" => readlink_at(folder, path) [path];
        "remove-directory-at" => remove_directory_at(folder, path) [path];
        "set-times" => set_times(file, accessed, modified) [];
        "set-times-at" => set_times_at(folder, follow, path, accessed, modified) [path];
        "stat" => stat(file) [];
        "stat-at" => stat_at(folder, follow, path) [path];
        "sync" => sync(file) [];
        "sync-data" => sync_data(file) [];
        "unlink-file-at" => unlink_file_at(folder, path) [path];
    }
    types.func_wrap_concurrent(
        "[method]descriptor.is-same-object",
        |accessor, (one, other)| {
            Box::pin(async move {
                let same = with_whole_store(accessor, |guest| {
                    Box::pin(functions::is_same_object(guest, one, other))
                });
                Ok((same.await??,))
            })
        },
    )
}

/// Call it before using the descriptor `rep`, which may be the placeholder for `/tmp`.
async fn open_tmp(accessor: &Accessor<Guest>, rep: u32) -> wasmtime::Result<Result<(), ErrorCode>> {
    if !StoreAccess::Shared(accessor).with(|guest| Files::of(guest).is_tmp_placeholder(rep)) {
        return Ok(Ok(()));
    }
    let opened = with_whole_store(accessor, move |it| {
        Box::pin(replace_tmp_placeholder(it, rep))
    });
    to_0_3(opened.await?)
}

/// Separates errors that trap (the outer result) from those that the guest gets (the inner).
pub(super) fn to_0_3<T>(outcome: FsResult<T>) -> wasmtime::Result<Result<T, ErrorCode>> {
    macro_rules! same_cases {
        ($code:expr; $($case:ident)*) => {
            match $code {
                $(OldErrorCode::$case => ErrorCode::$case,)*
                OldErrorCode::WouldBlock => ErrorCode::Busy,
            }
        };
    }
    Ok(to_wit(outcome)?.0.map_err(|code| {
        same_cases! { code;
            Access Already BadDescriptor Busy Deadlock Quota Exist FileTooLarge IllegalByteSequence
            InProgress Interrupted Invalid Io IsDirectory Loop TooManyLinks MessageSize NameTooLong
            NoDevice NoEntry NoLock InsufficientMemory InsufficientSpace NotDirectory NotEmpty
            NotRecoverable Unsupported NoTty NoSuchDevice Overflow NotPermitted Pipe ReadOnly
            InvalidSeek TextFileBusy CrossDevice
        }
    }))
}
