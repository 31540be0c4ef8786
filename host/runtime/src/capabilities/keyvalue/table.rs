//! The SQL for one bucket's keys.

use rusqlite::{Connection, OptionalExtension, params};

use super::Failure;

/// Listing goes by `id`, which a key keeps when it is overwritten. So a number can be the cursor,
/// and a key that stays is listed exactly once whatever else changes meanwhile.
pub(super) const CREATE: &str = "
    CREATE TABLE entries (
        id INTEGER PRIMARY KEY,
        bucket TEXT NOT NULL,
        key TEXT NOT NULL,
        value BLOB NOT NULL,
        UNIQUE (bucket, key)
    );
    CREATE INDEX entries_by_age ON entries (bucket);
";

const MAX_NAME_BYTES: usize = 4096;
const KEYS_PER_PAGE: usize = 1000;

/// A key, and its value if it has one.
type Entry = (String, Option<Vec<u8>>);

pub(super) struct Table<'a> {
    pub connection: &'a Connection,
    pub bucket: &'a str,
}

/// Refuses a key or a bucket's name that is too long to keep.
pub(super) fn check_name(name: &str) -> Result<(), Failure> {
    if name.len() > MAX_NAME_BYTES {
        return Err(Failure::Refused(format!(
            "a key or a bucket's name may have {MAX_NAME_BYTES} bytes; use a hash of a longer one"
        )));
    }
    Ok(())
}

impl Table<'_> {
    pub fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Failure> {
        let sql = "SELECT value FROM entries WHERE bucket = ? AND key = ?";
        let mut select = self.connection.prepare_cached(sql)?;
        Ok((select.query_row([self.bucket, key], |row| row.get(0))).optional()?)
    }

    pub fn exists(&self, key: &str) -> Result<bool, Failure> {
        let sql = "SELECT 1 FROM entries WHERE bucket = ? AND key = ?";
        Ok((self.connection.prepare_cached(sql)?).exists([self.bucket, key])?)
    }

    pub fn set(&self, key: &str, value: &[u8]) -> Result<(), Failure> {
        check_name(key)?;
        let sql = "INSERT INTO entries (bucket, key, value) VALUES (?, ?, ?)
                   ON CONFLICT DO UPDATE SET value = excluded.value";
        (self.connection.prepare_cached(sql)?).execute(params![self.bucket, key, value])?;
        Ok(())
    }

    pub fn delete(&self, key: &str) -> Result<(), Failure> {
        let sql = "DELETE FROM entries WHERE bucket = ? AND key = ?";
        (self.connection.prepare_cached(sql)?).execute([self.bucket, key])?;
        Ok(())
    }

    /// One page of the keys that follow `cursor`, and the cursor for the next if there is one.
    pub fn list(&self, cursor: Option<u64>) -> Result<(Vec<String>, Option<u64>), Failure> {
        let sql = "SELECT id, key FROM entries WHERE bucket = ? AND id > ? ORDER BY id";
        let after = i64::try_from(cursor.unwrap_or(0)).unwrap_or(i64::MAX);
        let mut select = self.connection.prepare_cached(sql)?;
        let mut rows = select.query(params![self.bucket, after])?;
        let (mut keys, mut last) = (Vec::new(), 0i64);
        while let Some(row) = rows.next()? {
            if keys.len() == KEYS_PER_PAGE {
                return Ok((keys, Some(last.unsigned_abs())));
            }
            last = row.get(0)?;
            keys.push(row.get(1)?);
        }
        Ok((keys, None))
    }

    /// Each key with its value. A guest can ask for one large value many times, hence `max_bytes`.
    pub fn get_many(&self, keys: Vec<String>, max_bytes: usize) -> Result<Vec<Entry>, Failure> {
        let mut bytes = 0;
        let entries = keys.into_iter().map(|key| {
            let value = self.get(&key)?;
            bytes += value.as_ref().map_or(0, Vec::len);
            if bytes > max_bytes {
                let why = "the values pass `limits.message`; ask for fewer, or raise that";
                return Err(Failure::Refused(why.into()));
            }
            Ok((key, value))
        });
        entries.collect()
    }
}
