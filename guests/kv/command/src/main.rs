//! An ordinary command. The manifest's `[uses]` says which service provides its import.

use example::store::kv::{self, Bucket};

wit_bindgen::generate!({ path: "../wit", world: "command" });

fn main() {
    let writer = Bucket::new("colours");
    writer.set("sky", "blue");
    writer.set("grass", "green");

    let reader = Bucket::new("colours");
    for key in reader.keys() {
        println!("{key} = {}", reader.get(&key).unwrap_or_default());
    }

    println!("open buckets: {}", kv::open_buckets());
    drop(writer);
    println!("open buckets after a drop: {}", kv::open_buckets());
}
