//! Streams and futures between a guest and the embedding program.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use bindery::{Binder, Error, RemoteError, ValueFuture, ValueStream};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::settle;
use crate::support::*;

#[derive(Debug, Deserialize, Serialize, PartialEq)]
struct Row {
    id: u32,
    name: String,
    tags: Vec<String>,
}

type Rows = ValueStream<Result<Row, RemoteError>>;

#[tokio::test(start_paused = true)]
async fn results_are_rust_streams_and_futures() {
    let host = Probes::simulated("").await;
    let service = host.async_probe("a").await.connection;

    let rows: Rows = service.call("rows", (5, 2, "")).await.unwrap();
    let rows: Vec<_> = rows.map(|it| it.unwrap().unwrap()).collect().await;
    assert_eq!((rows.len(), rows[4].id, &*rows[4].name), (5, 4, "xx"));

    let bytes: ValueStream<u8> = service.call("bytes", (600_000, "")).await.unwrap();
    let bytes = bytes.into_chunks().try_concat().await.unwrap();
    assert!(
        bytes
            .iter()
            .copied()
            .eq((0..600_000).map(|it| (it % 251) as u8))
    );

    let nested: ValueStream<ValueStream<u32>> = service.call("nested", (3,)).await.unwrap();
    assert_eq!(
        nested.try_flatten().try_collect::<Vec<_>>().await.unwrap(),
        [0, 0, 1]
    );

    let mut objects: ValueStream<Binder> = service.call("objects", (1,)).await.unwrap();
    let object = objects.next().await.unwrap().unwrap();
    assert_eq!(object.call::<i32>("add", (1, 2)).await.unwrap(), 3);

    let promise: ValueFuture<String> = service.call("promise", ("say kept",)).await.unwrap();
    assert_eq!(promise.await.unwrap(), "kept");

    let wrong = service.call::<ValueFuture<u8>>("bytes", (1, "")).await;
    assert_in_order(
        &wrong.unwrap_err().to_string(),
        &["bytes", "not a `future`"],
    );
}

#[tokio::test(start_paused = true)]
async fn a_guest_writes_only_a_little_ahead_of_the_reader() {
    let host = Probes::simulated("").await;
    let service = host.async_probe("a").await.connection;
    let mut rows: Rows = service.call("rows", (u64::MAX, 10_000, "")).await.unwrap();
    rows.next().await.unwrap().unwrap().unwrap();
    settle().await;
    drop(rows);
    let said = host.wait_for("the reader left").await.kind.to_string();
    let written: u32 = said.rsplit(' ').next().unwrap().parse().unwrap();
    assert!((10..=70).contains(&written), "{said}");
}

#[tokio::test(start_paused = true)]
async fn a_death_is_the_last_item() {
    let host = Probes::simulated("").await;
    let service = host.async_probe("a").await.connection;
    let promise: ValueFuture<String> = service.call("promise", ("sleep 9000",)).await.unwrap();
    let bytes: ValueStream<u8> = service.call("bytes", (2, "crash")).await.unwrap();
    let items: Vec<_> = bytes.collect().await;
    assert!(
        matches!(
            items[..],
            [Ok(0), Ok(1), Err(Error::Call(RemoteError::DeadObject))]
        ),
        "{items:?}"
    );
    assert!(matches!(
        promise.await,
        Err(Error::Call(RemoteError::DeadObject))
    ));
}

#[tokio::test(start_paused = true)]
async fn arguments_are_taken_only_as_the_guest_reads_them() {
    let host = Probes::simulated("").await;
    let service = host.async_probe("a").await.connection;
    let chunks = stream::repeat(Vec::from_iter((0..251).cycle().take(251 * 2000))).take(3);
    let count: u64 = service
        .call("count-bytes", (ValueStream::from_chunks(chunks),))
        .await
        .unwrap();
    assert_eq!(count, 3 * 251 * 2000);

    let promise = ValueFuture::new(async { "kept" });
    assert_eq!(
        service.call::<String>("redeem", (promise,)).await.unwrap(),
        "kept"
    );

    let taken = Arc::new(AtomicUsize::new(0));
    let counter = taken.clone();
    let endless = stream::repeat_with(move || counter.fetch_add(1, Ordering::Relaxed) as u8);
    service
        .call::<()>("hold", (ValueStream::new(endless),))
        .await
        .unwrap();
    settle().await;
    assert_eq!(taken.load(Ordering::Relaxed), 0);

    let words = ValueStream::new(stream::iter(["not a byte"]));
    assert_eq!(
        service.call::<u64>("count-bytes", (words,)).await.unwrap(),
        0
    );
    host.wait_for("was cut short").await;
}
