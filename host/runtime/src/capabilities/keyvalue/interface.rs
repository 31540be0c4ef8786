//! The functions of `wasi:keyvalue`. Its two drafts differ in cursors, counters and `get-many`, and
//! only the second has compare-and-swap.

use std::sync::Arc;

use wasmtime::component::{
    ComponentNamedList, ComponentType, Lift, Linker, LinkerInstance, Lower, Resource, ResourceType,
};

use super::database::Access::{self, Delete, Read, Write};
use super::table::{Table, check_name};
use super::{Error, Failure, OwnDatabase};
use crate::kernel::process::{Guest, GuestStore, unless_killed};

struct Bucket(Arc<str>);

/// A compare-and-swap that has begun.
struct Cas {
    bucket: Arc<str>,
    key: String,
    /// The hash of the value last seen. Keeping the value would let a guest fill the host's memory.
    seen: Option<blake3::Hash>,
}

#[derive(ComponentType, Lower)]
#[component(record)]
struct KeyResponse<C> {
    keys: Vec<String>,
    cursor: Option<C>,
}

#[derive(ComponentType, Lower)]
#[component(variant)]
enum CasError {
    #[component(name = "store-error")]
    StoreError(Error),
    #[component(name = "cas-failed")]
    CasFailed(Resource<Cas>),
}

pub(super) fn link_draft(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let name = |interface| format!("wasi:keyvalue/{interface}@0.2.0-draft");
    link_common(linker, name)?;
    let mut store = linker.instance(&name("store"))?;
    define(
        &mut store,
        "[method]bucket.list-keys",
        Read,
        |table, (cursor,), _| {
            let (keys, cursor) = table.list(cursor)?;
            Ok(KeyResponse { keys, cursor })
        },
    )?;
    let mut atomics = linker.instance(&name("atomics"))?;
    define(
        &mut atomics,
        "increment",
        Write,
        |table, (key, delta): (String, u64), _| {
            let before = match table.get(&key)? {
                Some(text) => str::from_utf8(&text).ok().and_then(|it| it.parse().ok()),
                None => Some(0u64),
            };
            let after = add(before, |it| it.checked_add(delta))?;
            table.set(&key, after.to_string().as_bytes())?;
            Ok(after)
        },
    )?;
    define(
        &mut linker.instance(&name("batch"))?,
        "get-many",
        Read,
        |table, (keys,), max_bytes| {
            let entries = table.get_many(keys, max_bytes)?.into_iter();
            Ok(Vec::from_iter(
                entries.map(|(key, value)| Some((key, value?))),
            ))
        },
    )
}

pub(super) fn link_draft2(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let name = |interface| format!("wasi:keyvalue/{interface}@0.2.0-draft2");
    link_common(linker, name)?;
    let mut store = linker.instance(&name("store"))?;
    define(
        &mut store,
        "[method]bucket.list-keys",
        Read,
        |table, (cursor,): (Option<String>,), _| {
            let unknown = |_| Failure::Refused("this cursor did not come from `list-keys`".into());
            let (keys, next) =
                table.list(cursor.map(|it| it.parse()).transpose().map_err(unknown)?)?;
            let cursor = next.map(|it| it.to_string());
            Ok(KeyResponse { keys, cursor })
        },
    )?;
    let mut atomics = linker.instance(&name("atomics"))?;
    define(
        &mut atomics,
        "increment",
        Write,
        |table, (key, delta): (String, i64), _| {
            let before = match table.get(&key)? {
                Some(bytes) => bytes.try_into().ok().map(i64::from_le_bytes),
                None => Some(0),
            };
            let after = add(before, |it| it.checked_add(delta))?;
            table.set(&key, &after.to_le_bytes())?;
            Ok(after)
        },
    )?;
    link_cas(&mut atomics)?;
    define(
        &mut linker.instance(&name("batch"))?,
        "get-many",
        Read,
        |table, (keys,), max_bytes| table.get_many(keys, max_bytes),
    )
}

fn add<N>(before: Option<N>, add: impl FnOnce(N) -> Option<N>) -> Result<N, Failure> {
    let before =
        before.ok_or_else(|| Failure::Refused("the key's value is not a counter".into()))?;
    add(before).ok_or_else(|| Failure::Refused("the counter would overflow".into()))
}

/// The functions that are the same in both drafts.
fn link_common(
    linker: &mut Linker<Guest>,
    name: fn(&'static str) -> String,
) -> wasmtime::Result<()> {
    let mut store = linker.instance(&name("store"))?;
    define_resource::<Bucket>(&mut store, "bucket")?;
    store.func_wrap("open", |mut store: GuestStore, (name,): (String,)| {
        let guest = store.data_mut();
        let allowed = match guest.capabilities.get() {
            OwnDatabase(Some(_)) => check_name(&name).map_err(Error::from),
            OwnDatabase(None) => Err(Error::AccessDenied),
        };
        Ok((match allowed {
            Ok(()) => Ok(guest.table.push(Bucket(name.into()))?),
            Err(error) => Err(error),
        },))
    })?;
    define(
        &mut store,
        "[method]bucket.get",
        Read,
        |table, (key,): (String,), _| table.get(&key),
    )?;
    define(
        &mut store,
        "[method]bucket.exists",
        Read,
        |table, (key,): (String,), _| table.exists(&key),
    )?;
    define(
        &mut store,
        "[method]bucket.delete",
        Delete,
        |table, (key,): (String,), _| table.delete(&key),
    )?;
    define(
        &mut store,
        "[method]bucket.set",
        Write,
        |table, (key, value): (String, Vec<u8>), _| table.set(&key, &value),
    )?;
    let mut batch = linker.instance(&name("batch"))?;
    define(
        &mut batch,
        "set-many",
        Write,
        |table, (entries,): (Vec<(String, Vec<u8>)>,), _| {
            (entries.iter()).try_for_each(|(key, value)| table.set(key, value))
        },
    )?;
    define(
        &mut batch,
        "delete-many",
        Delete,
        |table, (keys,): (Vec<String>,), _| keys.iter().try_for_each(|key| table.delete(key)),
    )
}

fn link_cas(atomics: &mut LinkerInstance<Guest>) -> wasmtime::Result<()> {
    define_resource::<Cas>(atomics, "cas")?;
    atomics.func_wrap_async("[static]cas.new", |mut store: GuestStore, (bucket, key)| {
        Box::new(async move { Ok((new_cas(store.data_mut(), bucket, key).await?,)) })
    })?;
    atomics.func_wrap_async("[method]cas.current", |mut store: GuestStore, (cas,)| {
        Box::new(async move { Ok((current(store.data_mut(), &cas).await?,)) })
    })?;
    atomics.func_wrap_async("swap", |mut store: GuestStore, (cas, value)| {
        Box::new(async move { Ok((swap(store.data_mut(), cas, value).await?,)) })
    })
}

async fn new_cas(
    guest: &mut Guest,
    bucket: Resource<Bucket>,
    key: String,
) -> wasmtime::Result<Result<Resource<Cas>, Error>> {
    if let Err(error) = check_name(&key) {
        return Ok(Err(error.into()));
    }
    let (bucket, seen) = (guest.table.get(&bucket)?.0.clone(), None);
    let cas = guest.table.push(Cas { bucket, key, seen })?;
    Ok(match current(guest, &cas).await? {
        Ok(_) => Ok(cas),
        Err(error) => guest.table.delete(cas).map(|_| Err(error))?,
    })
}

/// Reads the value, which is then the one that a swap expects.
async fn current(
    guest: &mut Guest,
    cas: &Resource<Cas>,
) -> wasmtime::Result<Result<Option<Vec<u8>>, Error>> {
    let Cas { bucket, key, .. } = guest.table.get(cas)?;
    let (bucket, key) = (bucket.clone(), key.clone());
    let value = transact(guest, bucket, Read, move |table| table.get(&key)).await?;
    if let Ok(value) = &value {
        guest.table.get_mut(cas)?.seen = value.as_deref().map(blake3::hash);
    }
    Ok(value)
}

async fn swap(
    guest: &mut Guest,
    cas: Resource<Cas>,
    value: Vec<u8>,
) -> wasmtime::Result<Result<(), CasError>> {
    let cas = guest.table.delete(cas)?;
    let swapped = transact(guest, cas.bucket.clone(), Write, move |table| {
        let seen = table.get(&cas.key)?.as_deref().map(blake3::hash);
        if seen != cas.seen {
            return Ok(Some(Cas { seen, ..cas }));
        }
        table.set(&cas.key, &value).map(|()| None)
    });
    Ok(match swapped.await? {
        Ok(None) => Ok(()),
        Ok(Some(retry)) => Err(CasError::CasFailed(guest.table.push(retry)?)),
        Err(error) => Err(CasError::StoreError(error)),
    })
}

fn define_resource<T: 'static>(
    instance: &mut LinkerInstance<Guest>,
    name: &str,
) -> wasmtime::Result<()> {
    instance.resource(name, ResourceType::host::<T>(), |mut store, rep| {
        let resource = Resource::<T>::new_own(rep);
        Ok(store.data_mut().table.delete(resource).map(drop)?)
    })
}

/// The parameters of a function that takes a bucket first, without that bucket.
trait AfterBucket: Send + 'static {
    type All: ComponentNamedList + Lift + Send + 'static;

    fn split(all: Self::All) -> (Resource<Bucket>, Self);
}

impl<A: Lift + Send + 'static> AfterBucket for (A,) {
    type All = (Resource<Bucket>, A);

    fn split((bucket, a): Self::All) -> (Resource<Bucket>, Self) {
        (bucket, (a,))
    }
}

impl<A: Lift + Send + 'static, B: Lift + Send + 'static> AfterBucket for (A, B) {
    type All = (Resource<Bucket>, A, B);

    fn split((bucket, a, b): Self::All) -> (Resource<Bucket>, Self) {
        (bucket, (a, b))
    }
}

/// Defines a function that is one transaction on a bucket. `work` also gets the most bytes that it
/// may return.
fn define<P: AfterBucket, R: Lower + Send + 'static>(
    instance: &mut LinkerInstance<Guest>,
    name: &str,
    access: Access,
    work: fn(Table, P, usize) -> Result<R, Failure>,
) -> wasmtime::Result<()> {
    instance.func_wrap_async(name, move |mut store: GuestStore, all: P::All| {
        Box::new(async move {
            let (guest, (bucket, parameters)) = (store.data_mut(), P::split(all));
            let bucket = guest.table.get(&bucket)?.0.clone();
            let max_bytes = guest.process.limits.bytes_per_host_call();
            let work = move |table: Table| work(table, parameters, max_bytes);
            Ok((transact(guest, bucket, access, work).await?,))
        })
    })
}

async fn transact<T: Send + 'static>(
    guest: &mut Guest,
    bucket: Arc<str>,
    access: Access,
    work: impl FnOnce(Table) -> Result<T, Failure> + Send + 'static,
) -> wasmtime::Result<Result<T, Error>> {
    let OwnDatabase(Some(database)) = guest.capabilities.get() else {
        return Ok(Err(Error::AccessDenied));
    };
    let transaction = database.transact(&guest.process, access, move |connection| {
        let bucket = &bucket;
        work(Table { connection, bucket })
    });
    Ok((unless_killed(guest.process.clone(), transaction).await?).map_err(Error::from))
}
