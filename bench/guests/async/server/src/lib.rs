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
            // The lists that this is compared with are not filled anew for each call either.
            let mut bytes = vec![7; 1 << 20];
            for _ in 0..mebibytes {
                bytes = writer.write_all(bytes).await;
                assert!(bytes.is_empty() && bytes.capacity() == 1 << 20);
                // SAFETY: it is the same buffer, and writing it leaves its bytes in place.
                unsafe { bytes.set_len(1 << 20) };
            }
        });
        reader
    }
}
