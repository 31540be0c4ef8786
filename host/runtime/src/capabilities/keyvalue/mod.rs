//! `wasi:keyvalue`: one SQLite database for each package and user.
//!
//! `interface` defines both drafts of the standard, `database` runs their requests on a thread that
//! may block, and `table` has the SQL.

mod database;
mod interface;
mod table;

use std::sync::Arc;

use wasmtime::Store;
use wasmtime::component::{ComponentType, Linker, Lower};

use self::database::{Database, Databases};
use super::standards::KEYVALUE;
use super::storage::{Disks, cannot_open};
use crate::component::InterfaceName;
use crate::kernel::Capability;
use crate::kernel::package::LoadedPackage;
use crate::kernel::process::Guest;

pub(super) struct KeyValue {
    disks: Arc<Disks>,
    databases: Databases,
}

impl KeyValue {
    pub fn new(disks: Arc<Disks>) -> Self {
        let databases = Databases::default();
        Self { disks, databases }
    }
}

/// A process's database. An isolated process has none.
#[derive(Default)]
struct OwnDatabase(Option<Arc<Database>>);

/// The standard's `error`.
#[derive(Debug, ComponentType, Lower)]
#[component(variant)]
enum Error {
    #[component(name = "no-such-store")]
    #[expect(dead_code, reason = "every name opens a bucket")]
    NoSuchStore,
    #[component(name = "access-denied")]
    AccessDenied,
    #[component(name = "other")]
    Other(String),
}

/// Why a transaction was undone.
#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    Refused(String),
    #[error("the store has no space left")]
    Full,
    #[error("the store failed: {0}")]
    Io(#[from] std::io::Error),
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::DiskFull) => Self::Full,
            _ => Self::Io(std::io::Error::other(error)),
        }
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        Self::Other(failure.to_string())
    }
}

impl Capability for KeyValue {
    fn provides(&self, interface: &InterfaceName) -> bool {
        KEYVALUE.has(interface)
    }

    fn replaceable_package(&self) -> Option<&'static str> {
        Some(KEYVALUE.package)
    }

    fn link(&self, linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
        interface::link_draft(linker)?;
        interface::link_draft2(linker)
    }

    fn describe(&self, _: &LoadedPackage) -> Vec<String> {
        vec!["key-value store".into()]
    }

    fn prepare(&self, store: &mut Store<Guest>) -> wasmtime::Result<()> {
        let guest = store.data_mut();
        if !guest.process.is_isolated() {
            let disk = self.disks.open(&guest.process);
            let disk = disk.map_err(|error| cannot_open("its data", error))?;
            *guest.capabilities.get() = OwnDatabase(Some(self.databases.on(disk)));
        }
        Ok(())
    }
}
