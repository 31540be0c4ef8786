//! Subscribes to the ticker service with an object of its own. Run it from the repository's root.

use bindery::{Call, Host};
use example::ticker::{listener, ticker};
use tokio::sync::mpsc;

bindery::generate!("../../guests/ticker/wit");

struct Listener(mpsc::Sender<String>);

impl listener::Server for Listener {
    async fn on_tick(&self, call: &Call, tick: u32, _listeners: u32) {
        // Ticks may still come after `main` has stopped reading them.
        let _ = self
            .0
            .try_send(format!("tick {tick} from {}", call.caller().process));
    }
}

#[tokio::main]
async fn main() -> bindery::Result<()> {
    let host = Host::new()?;
    host.load("guests/ticker").await?;
    // The ticks begin once three listen, and these are the other two.
    host.start_service("com.example.ticker/steady").await?;
    host.start_service("com.example.ticker/fragile").await?;

    let ticker: ticker::Client = host.connect("com.example.ticker/ticker").await?;
    let (sender, mut ticks) = mpsc::channel(3);
    let listener = host.binder(listener::object(Listener(sender)));
    ticker.subscribe("the host", &listener).await?;
    for _ in 0..3 {
        println!(
            "{}",
            ticks.recv().await.expect("the listener is still held")
        );
    }
    host.shutdown().await;
    Ok(())
}
