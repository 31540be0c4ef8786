//! Writes and checks the items of streams.

use std::cell::RefCell;

use bindery_sdk::wit_bindgen::StreamResult;
use bindery_sdk::{RemoteError, StreamReader, StreamWriter, tasks};

use crate::calls::kind;
use crate::script;
use crate::test::probe::probe::Row;

/// Byte N of a stream is N modulo this.
const PERIOD: usize = 251;

thread_local! {
    static HELD: RefCell<Vec<StreamReader<u8>>> = RefCell::default();
}

pub fn hold(stream: StreamReader<u8>) {
    HELD.with_borrow_mut(|held| held.push(stream));
}

/// Writes `count` items, `at_once` in each write, then runs `script`. Says so if the reader leaves.
pub fn write<T: 'static>(
    mut writer: StreamWriter<T>,
    (count, at_once): (u64, u64),
    script: String,
    mut item: impl FnMut(u64) -> T + 'static,
) {
    tasks::spawn(async move {
        for start in (0..count).step_by(at_once as usize) {
            let items = (start..count.min(start + at_once)).map(&mut item);
            if !writer.write_all(items.collect()).await.is_empty() {
                return println!("the reader left after {start}");
            }
        }
        script::run(&script, None).await;
    });
}

pub fn write_bytes(writer: StreamWriter<u8>, count: u64, script: String) {
    write(writer, (count, 100_000), script, |it| {
        (it % PERIOD as u64) as u8
    });
}

pub async fn count_bytes(mut bytes: StreamReader<u8>) -> u64 {
    let (mut count, mut buffer) = (0, Vec::with_capacity(70_000));
    loop {
        let status;
        (status, buffer) = bytes.read(buffer).await;
        for byte in buffer.drain(..) {
            assert_eq!(u64::from(byte), count % PERIOD as u64);
            count += 1;
        }
        if status == StreamResult::Dropped {
            return count;
        }
    }
}

pub async fn read_all<T: 'static>(mut stream: StreamReader<T>) -> Vec<T> {
    let mut items = Vec::new();
    while let Some(item) = stream.next().await {
        items.push(item);
    }
    items
}

pub fn tags(id: u32) -> Vec<String> {
    (0..id % 3).map(|it| format!("tag {it}")).collect()
}

/// Its buffer is of a size that no writer's batches have.
pub async fn read_rows(mut rows: StreamReader<Result<Row, RemoteError>>, most: u32) -> String {
    let mut count = 0;
    loop {
        let (status, read) = rows.read(Vec::with_capacity(7)).await;
        for row in read {
            match row {
                Ok(row) => assert_eq!((row.id, row.tags), (count, tags(count))),
                Err(error) => return format!("{count} rows, then {}", kind(error)),
            }
            count += 1;
            if count == most {
                return format!("{count} rows");
            }
        }
        if status == StreamResult::Dropped {
            return format!("{count} rows");
        }
    }
}
