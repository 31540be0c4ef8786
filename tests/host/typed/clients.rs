//! Typed clients of guests' services.

use bindery::{Client, ValueFuture, ValueStream};
use futures::{StreamExt, TryStreamExt, stream};

use super::plain::test::plain::counters::{self, Counter, Holder};
use super::plain::test::plain::{store, totals};
use super::*;

mod async_probe {
    bindery::generate!("guests/async-probe/wit");
}

mod newer {
    bindery::generate!(inline: "
        package test:probe@0.1.0;
        interface probe {
            use bindery:os/ipc@0.1.0.{binder, remote-error};
            add: func(target: borrow<binder>, a: s32, b: s32) -> result<s32, remote-error>;
            subtract: func(target: borrow<binder>, a: s32, b: s32) -> result<s32, remote-error>;
        }
        interface other {
            use bindery:os/ipc@0.1.0.{binder, remote-error};
            ping: func(target: borrow<binder>) -> result<u64, remote-error>;
        }");
}

#[tokio::test(start_paused = true)]
async fn a_client_calls_with_values_and_binders() {
    let host = Probes::simulated("").await;
    host.probe("a").await;
    let a: probe::Client = host.connect("a/svc").await.unwrap();
    assert_eq!(a.add(1, -3).await.unwrap(), -2);
    let bytes: Vec<u8> = (0..=250).cycle().take(1 << 20).collect();
    assert!(a.echo(&bytes).await.unwrap() == bytes);
    let entries = [probe::Entry {
        id: 1,
        name: "é".into(),
        score: 0.5,
    }];
    assert_eq!(a.records(&entries).await.unwrap(), entries);

    let object = a.fetch("new x; return x").await.unwrap().unwrap();
    let gift = |label: &str, object| probe::Gift {
        label: label.into(),
        object,
    };
    let mut gifts = vec![gift("none", None), gift("some", Some(object.clone()))];
    let loan = probe::Loan {
        label: "lent".into(),
        object: object.clone(),
    };
    let back = a.bundle(&gifts, &loan).await.unwrap();
    gifts.push(gift("lent", Some(object.clone())));
    assert_eq!(back, gifts);

    let object: probe::Client = object.client().unwrap();
    object.tell("print told").await.unwrap();
    host.wait_for("told").await;
    assert_fails(object.do_("fail denied no way").await, &["no way"]);
    assert!(object.connection().is_none() && a.connection().is_some());
}

#[tokio::test(start_paused = true)]
async fn a_client_follows_its_service_until_its_last_clone_goes() {
    let host = Probes::simulated("").await;
    host.add(TestPackage::probe("a")).await;
    let a: probe::Client = host.connect("a/svc").await.unwrap();
    let object = a.fetch("new x; return x").await.unwrap().unwrap();
    let object: probe::Client = object.client().unwrap();
    let is_dead = |it| matches!(it, Err(Error::Call(RemoteError::DeadObject)));
    assert!(is_dead(a.do_("crash").await));
    assert_eq!(a.add(1, 1).await.unwrap(), 2);
    assert!(is_dead(object.do_("say hello").await));

    let clone = a.clone();
    drop(a);
    assert_eq!(clone.add(1, 1).await.unwrap(), 2);
    assert!(!host.log().contains("on-destroy a/svc"));
    drop(clone);
    host.wait_for("on-destroy a/svc").await;
}

#[tokio::test(start_paused = true)]
async fn other_types_are_refused_before_any_call() {
    let host = Probes::simulated("").await;
    let a = host.probe("a").await;
    let other = a
        .connection
        .call::<Option<Binder>>("fetch", ("new x other; return x",));
    let other = other.await.unwrap().unwrap();
    assert_fails(
        other.client::<newer::test::probe::other::Client>(),
        &["wrong-interface", "ping", "u64"],
    );
    assert_fails(
        other.client::<probe::Client>(),
        &["wrong-interface", "test:probe/other"],
    );
    assert_fails(
        host.connect::<totals::Client>("a/svc").await,
        &["wrong-interface", "test:plain/totals"],
    );

    let newer: newer::test::probe::probe::Client = host.connect("a/svc").await.unwrap();
    assert_eq!(newer.add(1, 1).await.unwrap(), 2);
    assert_fails(newer.subtract(1, 1).await, &["wrong-interface", "subtract"]);
}

#[tokio::test(start_paused = true)]
async fn resources_have_methods_and_are_destroyed_when_dropped() {
    let host = TestHost::simulated("");
    host.load(guest("tests/guests/plain")).await.unwrap();
    let counters: counters::Client = host.connect("test.plain/store").await.unwrap();
    let totals: totals::Client = host.connect("test.plain/store").await.unwrap();
    let world: store::Client = host.connect("test.plain/store").await.unwrap();
    assert_eq!(world.version().await.unwrap(), 7);

    let a = Counter::new(&counters, "a").await.unwrap();
    assert_eq!(a.bump().await.unwrap(), 1);
    assert_eq!(a.try_bump().await.unwrap(), Ok(2));
    let Holder::Many(mut made) = counters.make(&["b".into()]).await.unwrap() else {
        panic!("none was made");
    };
    let b = made.remove(0).counter;
    let merged = Counter::merge(&counters, &b, &a).await.unwrap();
    assert_eq!(totals.total(&[merged.clone(), a.clone()]).await.unwrap(), 4);
    // It has been given away.
    assert!(b.bump().await.is_err());

    drop(a);
    tokio::time::sleep(Duration::from_millis(1)).await;
    assert_eq!(counters.destroyed().await.unwrap(), ["a"]);
    assert!(counters.crash().await.is_err());
    assert_fails(merged.bump().await, &["dead-object"]);
}

#[tokio::test(start_paused = true)]
async fn streams_and_futures_go_both_ways() {
    use async_probe::test::probe::{probe, types::Row};
    let host = Probes::simulated("").await;
    host.async_probe("a").await;
    let a: probe::Client = host.connect("a/svc").await.unwrap();

    let chunks = a.bytes(1 << 20, "").await.unwrap().into_chunks();
    let chunks: Vec<_> = chunks.try_collect().await.unwrap();
    let sent = ValueStream::from_chunks(stream::iter(chunks));
    assert_eq!(a.count_bytes(sent).await.unwrap(), 1 << 20);

    let row = Row {
        id: 1,
        name: "one".into(),
        tags: vec!["x".into()],
    };
    let rows = vec![Ok(row), Err(RemoteError::Failed("no more".into()))];
    let back = a.forward(ValueStream::new(stream::iter(rows.clone())));
    assert_eq!(
        back.await.unwrap().try_collect::<Vec<_>>().await.unwrap(),
        rows
    );

    let cut_short = ValueStream::from_results(stream::iter([Err(Error::Denied("no".into()))]));
    let mut back = a.forward(cut_short).await.unwrap();
    assert_fails(back.next().await.unwrap().and_then(|it| Ok(it?)), &["no"]);

    let promise = ValueFuture::new(async { "kept".to_owned() });
    assert_eq!(a.redeem(promise).await.unwrap(), "kept");
    assert_eq!(
        a.promise("say later").await.unwrap().await.unwrap(),
        "later"
    );

    let nested = a.nested(3).await.unwrap().and_then(|it| it.try_collect());
    let nested: Vec<Vec<u32>> = nested.try_collect().await.unwrap();
    assert_eq!(nested, [vec![], vec![0], vec![0, 1]]);

    let mut beats = a.beats(2, "sleep 1s; crash").await.unwrap();
    assert_eq!(
        beats
            .by_ref()
            .take(2)
            .filter(|it| std::future::ready(it.is_ok()))
            .count()
            .await,
        2
    );
    assert_fails(beats.next().await.unwrap(), &["dead-object"]);
}
