//! The caller of the benchmarks of async calls.

use bindery::bench_async::work;
use wit_bindgen::StreamResult;

wit_bindgen::generate!({ path: "../wit", world: "client" });
export!(Client);

struct Client;

impl Guest for Client {
    async fn add(times: u32) {
        for round in 0..times as i32 {
            assert_eq!(work::add(round, 1).await, round + 1);
        }
    }

    async fn wait(calls: u32, ms: u64) {
        futures::future::join_all((0..calls).map(|_| work::wait(ms))).await;
    }

    async fn read(mebibytes: u32) {
        let mut bytes = work::bytes(mebibytes).await;
        let (mut status, mut buffer) = (StreamResult::Complete(0), Vec::with_capacity(1 << 20));
        let mut count = 0;
        while status != StreamResult::Dropped {
            buffer.clear();
            (status, buffer) = bytes.read(buffer).await;
            count += buffer.len() as u64;
        }
        assert_eq!(count, u64::from(mebibytes) << 20);
    }
}
