//! The callee of the benchmarks of async calls.

use std::time::Duration;

use bindery_sdk::{StreamReader, tasks};

bindery_sdk::wit_bindgen::generate!({
    path: "../wit",
    world: "server",
    runtime_path: "::bindery_sdk::wit_bindgen::rt",
});
export!(Server);

struct Server;

impl exports::bindery::bench_async::work::Guest for Server {
    async fn add(a: i32, b: i32) -> i32 {
        a.wrapping_add(b)
    }

    async fn wait(ms: u64) {
        tasks::sleep(Duration::from_millis(ms)).await;
    }

    async fn bytes(mebibytes: u32) -> StreamReader<u8> {
        let (mut writer, reader) = wit_stream::new();
        tasks::spawn(async move {
            for _ in 0..mebibytes {
                assert!(writer.write_all(vec![7; 1 << 20]).await.is_empty());
            }
        });
        reader
    }
}
