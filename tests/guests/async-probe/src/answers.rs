//! The exported functions.

use bindery_sdk::{Binder, FutureReader, RemoteError, StreamReader, tasks};

use crate::exports::test::probe::probe::{Assortment, Guest, Row};
use crate::streams::{count_bytes, hold, tags, write, write_bytes};
use crate::{new_object, script, wit_future, wit_stream};

type Answer<T> = Result<T, RemoteError>;

pub struct Probe;

impl Guest for Probe {
    async fn do_(_: &Binder, script: String) -> Answer<String> {
        Ok(script::run(&script, None).await)
    }

    async fn tell(_: &Binder, script: String) {
        script::run(&script, None).await;
    }

    async fn give(_: &Binder, object: Binder, script: String) -> Answer<String> {
        Ok(script::run(&script, Some(&object)).await)
    }

    async fn lend(_: &Binder, object: &Binder, script: String) -> Answer<String> {
        Ok(script::run(&script, Some(object)).await)
    }

    async fn echo(_: &Binder, bytes: Vec<u8>) -> Answer<Vec<u8>> {
        Ok(bytes)
    }

    fn add(_: &Binder, a: i32, b: i32) -> Answer<i32> {
        Ok(a + b)
    }

    async fn bytes(_: &Binder, count: u64, script: String) -> Answer<StreamReader<u8>> {
        let (writer, reader) = wit_stream::new();
        write_bytes(writer, count, script);
        Ok(reader)
    }

    async fn rows(
        _: &Binder,
        count: u64,
        size: u32,
        script: String,
    ) -> Answer<StreamReader<Answer<Row>>> {
        let (writer, reader) = wit_stream::new();
        write(writer, (count, 10), script, move |id| {
            let (id, name) = (id as u32, "x".repeat(size as usize));
            let tags = tags(id);
            Ok(Row { id, name, tags })
        });
        Ok(reader)
    }

    async fn beats(_: &Binder, count: u64, script: String) -> Answer<StreamReader<()>> {
        let (writer, reader) = wit_stream::new();
        write(writer, (count, 10), script, drop);
        Ok(reader)
    }

    async fn objects(_: &Binder, count: u64) -> Answer<StreamReader<Binder>> {
        let (writer, reader) = wit_stream::new();
        write(writer, (count, 10), String::new(), |_| new_object());
        Ok(reader)
    }

    async fn nested(_: &Binder, count: u32) -> Answer<StreamReader<StreamReader<u32>>> {
        let (writer, reader) = wit_stream::new();
        write(writer, (count.into(), 2), String::new(), |length| {
            let (writer, reader) = wit_stream::new();
            write(writer, (length, 2), String::new(), |it| it as u32);
            reader
        });
        Ok(reader)
    }

    async fn pack(target: &Binder) -> Answer<Assortment> {
        let part = |name: &'static str| {
            let (writer, reader) = wit_stream::new();
            write(writer, (2, 1), String::new(), move |it| {
                format!("{name}{it}")
            });
            reader
        };
        // Dropping the writer gives the future this value.
        let (_, total) = wit_future::new(|| 7);
        Ok(Assortment {
            label: "box".into(),
            bytes: Self::bytes(target, 3, String::new()).await?,
            parts: vec![part("a"), part("b")],
            total: Some(total),
        })
    }

    async fn later(_: &Binder, script: String) -> Answer<FutureReader<Answer<String>>> {
        let (writer, reader) = wit_future::new(|| Ok(String::new()));
        tasks::spawn(async move { drop(writer.write(Ok(script::run(&script, None).await)).await) });
        Ok(reader)
    }

    async fn promise(_: &Binder, script: String) -> Answer<FutureReader<String>> {
        let (writer, reader) = wit_future::new(String::new);
        tasks::spawn(async move { drop(writer.write(script::run(&script, None).await).await) });
        Ok(reader)
    }

    async fn count_bytes(_: &Binder, bytes: StreamReader<u8>) -> Answer<u64> {
        Ok(count_bytes(bytes).await)
    }

    async fn hold(_: &Binder, bytes: StreamReader<u8>) -> Answer<()> {
        hold(bytes);
        Ok(())
    }

    async fn forward(
        _: &Binder,
        rows: StreamReader<Answer<Row>>,
    ) -> Answer<StreamReader<Answer<Row>>> {
        Ok(rows)
    }

    async fn redeem(_: &Binder, promise: FutureReader<String>) -> Answer<String> {
        Ok(promise.await)
    }
}
