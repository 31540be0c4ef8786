//! Opens a package's database when it is first used, and runs one transaction on it at a time.

use std::path::Path;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use parking_lot::Mutex;
use rusqlite::{Connection, ErrorCode, TransactionBehavior};
use rustc_hash::FxHashMap;

use super::{Failure, table};
use crate::capabilities::storage::{Disk, DiskGuard, blocking};
use crate::kernel::process::Process;
use crate::package::state::make_dirs;

const FILE: &str = "store.sqlite";
/// SQLite's `user_version` of a database that has the tables of `table`.
const FORMAT: u32 = 1;
const PAGE_BYTES: u64 = 4096;
/// How long to wait for another host that is writing to the same database.
const BUSY_TIMEOUT: Duration = Duration::from_secs(5);

/// Deleting gives space back. A commit is in the OS's hands when it returns, but is not synced. The
/// log, which `limits.data` does not count, is emptied at about 1 MiB.
const SETTINGS: &str = "
    PRAGMA page_size = 4096;
    PRAGMA auto_vacuum = FULL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA wal_autocheckpoint = 256;
    PRAGMA journal_size_limit = 1048576;
    PRAGMA temp_store = MEMORY;
";

/// The databases in use, keyed by the address of the disk that each holds.
#[derive(Default)]
pub(super) struct Databases(Mutex<FxHashMap<usize, Weak<Database>>>);

pub(super) struct Database {
    disk: Arc<Disk>,
    connection: Arc<tokio::sync::Mutex<Option<Connection>>>,
}

/// What a transaction may do to the database.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Read,
    Write,
    /// Is never refused for want of space.
    Delete,
}

impl Databases {
    pub fn on(&self, disk: Arc<Disk>) -> Arc<Database> {
        let (mut databases, key) = (self.0.lock(), Arc::as_ptr(&disk).addr());
        if let Some(database) = databases.get(&key).and_then(Weak::upgrade) {
            return database;
        }
        let connection = Arc::default();
        let database = Arc::new(Database { disk, connection });
        databases.retain(|_, it| it.strong_count() > 0);
        databases.insert(key, Arc::downgrade(&database));
        database
    }
}

impl Database {
    /// Runs `work` in a transaction, which is undone if it fails or does not fit `limits.data`.
    pub async fn transact<T: Send + 'static>(
        &self,
        process: &Arc<Process>,
        access: Access,
        work: impl FnOnce(&Connection) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let quota = match access {
            Access::Read => None,
            Access::Write | Access::Delete => Some(self.disk.lock(process).await),
        };
        // The locks move to the other thread, so they are held to the end if the process is killed.
        let mut slot = self.connection.clone().lock_owned().await;
        let (disk, limit) = (self.disk.clone(), process.limits.data);
        let run = move || {
            let connection = match &mut *slot {
                Some(connection) => connection,
                none => none.insert(open(&disk.database_folder())?),
            };
            match quota {
                None => work(&*connection.transaction()?),
                Some(quota) => write(connection, quota, access, limit, work),
            }
        };
        blocking(&process.system, move || Ok(run())).await?
    }
}

fn write<T>(
    connection: &mut Connection,
    mut quota: DiskGuard,
    access: Access,
    limit: usize,
    work: impl FnOnce(&Connection) -> Result<T, Failure>,
) -> Result<T, Failure> {
    // The quota is charged at the end, so SQLite itself must stop a huge write from filling its log.
    let max_pages = match access {
        Access::Write => u32::try_from(limit as u64 / PAGE_BYTES).unwrap_or(u32::MAX),
        Access::Read | Access::Delete => u32::MAX,
    };
    connection.pragma_update(None, "max_page_count", max_pages)?;
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    let before = size(&transaction)?;
    let outcome = work(&transaction).and_then(|outcome| {
        let charged = quota.charge_database(before, size(&transaction)?, access == Access::Write);
        charged.map(|()| outcome).map_err(|_| Failure::Full)
    });
    let error = match outcome {
        Ok(outcome) => return Ok(transaction.commit().map(|()| outcome)?),
        Err(Failure::Full) => {
            quota.refuse(None);
            let limit = ByteSize(limit as u64);
            Failure::Refused(format!(
                "the package's data would pass {limit}, or the disk is full; delete some, or raise `limits.data`"
            ))
        }
        Err(failure) => failure,
    };
    drop(transaction);
    // Undoing a transaction leaves its pages in the log.
    let _ = connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
    Err(error)
}

/// The length that the database's file has once the log is emptied.
fn size(connection: &Connection) -> rusqlite::Result<u64> {
    let pragma = |sql| {
        connection
            .prepare_cached(sql)?
            .query_row([], |row| row.get(0))
    };
    let [pages, free]: [u32; 2] = [
        pragma("PRAGMA page_count")?,
        pragma("PRAGMA freelist_count")?,
    ];
    Ok(u64::from(pages.saturating_sub(free)) * PAGE_BYTES)
}

fn open(folder: &Path) -> Result<Connection, Failure> {
    make_dirs(folder)?;
    let mut connection = Connection::open(folder.join(FILE))?;
    connection.busy_timeout(BUSY_TIMEOUT)?;
    // SQLite does not wait for another host that is changing the journal mode at the same time.
    let give_up = Instant::now() + BUSY_TIMEOUT;
    while let Err(error) = connection.execute_batch(SETTINGS) {
        if error.sqlite_error_code() != Some(ErrorCode::DatabaseBusy) || Instant::now() > give_up {
            return Err(error.into());
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    match transaction.pragma_query_value(None, "user_version", |row| row.get(0))? {
        0 => {
            transaction.execute_batch(table::CREATE)?;
            transaction.pragma_update(None, "user_version", FORMAT)?;
        }
        FORMAT => {}
        newer => {
            return Err(Failure::Refused(format!(
                "the store has format {newer}, and this host reads only {FORMAT}; upgrade Bindery"
            )));
        }
    }
    transaction.commit()?;
    Ok(connection)
}
