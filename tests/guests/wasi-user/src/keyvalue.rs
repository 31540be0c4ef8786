//! Both versions of wasi:keyvalue.

use std::cell::RefCell;

use crate::exports::test::wasi_user::keyvalue::{Guest, Version};
use crate::wasi::keyvalue0_2_0_draft as draft;
use crate::wasi::keyvalue0_2_0_draft2 as draft2;
use crate::wasi::keyvalue0_2_0_draft2::atomics::{Cas, CasError};
use crate::{WasiUser, case};

enum Bucket {
    Draft(draft::store::Bucket),
    Draft2(draft2::store::Bucket),
}

thread_local! {
    static BUCKET: RefCell<Option<Bucket>> = const { RefCell::new(None) };
    static CAS: RefCell<Option<Cas>> = const { RefCell::new(None) };
}

/// Makes a call on the open bucket: either the same in both versions, or one for each.
macro_rules! on_bucket {
    ($bucket:ident => $call:expr) => {
        on_bucket!($bucket => $call, $call)
    };
    ($bucket:ident => $draft:expr, $draft2:expr) => {
        BUCKET.with_borrow(|open| match open.as_ref().expect("a bucket is open") {
            Bucket::Draft($bucket) => $draft.map_err(case),
            Bucket::Draft2($bucket) => $draft2.map_err(case),
        })
    };
}

fn text(value: Vec<u8>) -> String {
    value.escape_ascii().to_string()
}

fn current(cas: Cas) -> Result<Option<String>, String> {
    let value = cas.current().map_err(case)?;
    CAS.set(Some(cas));
    Ok(value.map(text))
}

impl Guest for WasiUser {
    fn open(version: Version, name: String) -> Result<(), String> {
        BUCKET.set(Some(match version {
            Version::Draft => Bucket::Draft(draft::store::open(&name).map_err(case)?),
            Version::Draft2 => Bucket::Draft2(draft2::store::open(&name).map_err(case)?),
        }));
        Ok(())
    }

    fn get(key: String) -> Result<Option<String>, String> {
        Ok(on_bucket!(it => it.get(&key))?.map(text))
    }

    fn set(key: String, value: String) -> Result<(), String> {
        on_bucket!(it => it.set(&key, value.as_bytes()))
    }

    fn delete(key: String) -> Result<(), String> {
        on_bucket!(it => it.delete(&key))
    }

    fn exists(key: String) -> Result<bool, String> {
        on_bucket!(it => it.exists(&key))
    }

    fn list_keys(cursor: Option<String>) -> Result<(Vec<String>, Option<String>), String> {
        on_bucket!(it =>
            it.list_keys(cursor.map(|number| number.parse().unwrap()))
                .map(|page| (page.keys, page.cursor.map(|number| number.to_string()))),
            it.list_keys(cursor.as_deref()).map(|page| (page.keys, page.cursor))
        )
    }

    fn get_many(keys: Vec<String>) -> Result<Vec<Option<String>>, String> {
        let entries: Vec<_> = on_bucket!(it =>
            draft::batch::get_many(it, &keys)
                .map(|found| found.into_iter().map(Option::unzip).collect()),
            draft2::batch::get_many(it, &keys)
                .map(|found| found.into_iter().map(|(key, value)| (Some(key), value)).collect())
        )?;
        for ((found, _), asked) in entries.iter().zip(&keys) {
            assert!(found.as_ref().is_none_or(|found| found == asked));
        }
        Ok(entries.into_iter().map(|it| it.1.map(text)).collect())
    }

    fn set_many(entries: Vec<(String, String)>) -> Result<(), String> {
        let entries = entries.into_iter().map(|(key, value)| (key, value.into()));
        let entries: Vec<_> = entries.collect();
        on_bucket!(it => draft::batch::set_many(it, &entries), draft2::batch::set_many(it, &entries))
    }

    fn delete_many(keys: Vec<String>) -> Result<(), String> {
        on_bucket!(it => draft::batch::delete_many(it, &keys), draft2::batch::delete_many(it, &keys))
    }

    fn increment(key: String, delta: i64, times: u32) -> Result<Vec<i64>, String> {
        let once = |_| {
            on_bucket!(it =>
                draft::atomics::increment(it, &key, delta as u64).map(|sum| sum as i64),
                draft2::atomics::increment(it, &key, delta)
            )
        };
        (0..times).map(once).collect()
    }

    fn watch(key: String) -> Result<Option<String>, String> {
        BUCKET.with_borrow(|open| match open {
            Some(Bucket::Draft2(bucket)) => current(Cas::new(bucket, &key).map_err(case)?),
            _ => panic!("no bucket of draft2 is open"),
        })
    }

    fn swap(value: String) -> Result<(), String> {
        let cas = CAS.take().expect("a key is watched");
        match draft2::atomics::swap(cas, value.as_bytes()) {
            Ok(()) => Ok(()),
            Err(CasError::StoreError(error)) => Err(case(error)),
            Err(CasError::CasFailed(cas)) => {
                Err(format!("CasFailed({})", current(cas)?.unwrap_or_default()))
            }
        }
    }

    fn count_by_swapping(key: String, times: u32) -> Result<Vec<i64>, String> {
        let mut stored = Vec::new();
        while stored.len() < times as usize {
            let next = Self::watch(key.clone())?.map_or(0, |it| it.parse().unwrap()) + 1;
            match Self::swap(format!("{next}")) {
                Ok(()) => stored.push(next),
                Err(error) if error.starts_with("CasFailed") => {}
                Err(error) => return Err(error),
            }
        }
        Ok(stored)
    }
}
