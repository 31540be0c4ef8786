//! The relay example in five languages, which `guests/relay/README.md` describes.

use bindery::{Cause, EventKind};
use serde_json::{Value, json};

use crate::support::{Cli, PATIENCE, TestHost, guest};

const LANGUAGES: [&str; 5] = ["rust", "python", "js", "c", "go"];

fn conversation(client: &str, service: &str) -> Vec<String> {
    let connected = format!("connected to example.relay.{service}");
    let forwarded = format!("forward: 1, \"héllo ✓ via {service}\", ff8000");
    // A service says "stranger" only when its nested call is a `deadlock`.
    let greeted = if client == "js" { "stranger" } else { client };
    vec![
        connected.clone(),
        forwarded.clone(),
        "error 7: nothing to say".into(),
        format!("greet: hello {greeted}"),
        format!("notice: ping from {service}"),
        "crash: dead-object".into(),
        "disconnected: crashed".into(),
        connected,
        forwarded,
    ]
}

/// Also shows that a nested call into JavaScript is a `deadlock`, which its process survives.
#[tokio::test(flavor = "multi_thread")]
async fn every_client_talks_to_every_service() {
    let host = TestHost::new("[restart]\ndelay = '1ms'\nfactor = 1\ncrash-limit = 100");
    for language in LANGUAGES {
        let package = guest(&format!("guests/relay/{language}"));
        host.load(package).await.unwrap();
    }

    for client in LANGUAGES {
        for service in LANGUAGES {
            let earlier = host.recorded().len();
            let client_process = format!("example.relay.{client}");
            let service_package = format!("example.relay.{service}");
            let activity = host.launch(&format!("{client_process}/main"), [&service_package]);
            let code = tokio::time::timeout(PATIENCE, activity.unwrap().wait()).await;
            let pair = format!("{client} calling {service}:\n{}", host.log());
            assert!(matches!(code, Ok(Ok(0))), "{code:?} from {pair}");

            let (mut said, mut crashed) = (Vec::new(), Vec::new());
            for event in &host.recorded()[earlier..] {
                let Some(process) = event.process.as_ref().map(|it| &it.process) else {
                    continue;
                };
                match &event.kind {
                    EventKind::Output { .. } if *process == client_process => {
                        said.push(event.kind.to_string());
                    }
                    EventKind::ProcessDied { cause, .. } if *cause != Cause::Stopped => {
                        crashed.push(process.clone());
                    }
                    _ => {}
                }
            }
            assert_eq!(said, conversation(client, service), "{pair}");
            assert_eq!(crashed, [format!("{service_package}:service")], "{pair}");
        }
    }

    // These are played here, once their large components are in the code cache.
    for language in ["python", "js"] {
        Cli::new().ok(["test".into(), guest(&format!("guests/relay/{language}"))]);
    }
}

/// The calls carry several times the memory limit, so the garbage must be collected, and safely.
#[tokio::test(flavor = "multi_thread")]
async fn go_survives_many_calls_that_carry_lists() {
    let host = TestHost::new("[limits]\nmemory = '32 MiB'");
    host.load(guest("guests/relay/go")).await.unwrap();
    let relay = host.bind("example.relay.go/relay").await.unwrap();

    let text = "x".repeat(256);
    let forwarded = format!("{text} via go");
    for hops in 0..200_000 {
        let message = json!({ "hops": hops, "text": text, "payload": [1, 2, 3] });
        let reply: Value = match relay.call("forward", (message,)).await {
            Ok(reply) => reply,
            Err(error) => panic!("call {hops}: {error}\n{}", host.log()),
        };
        assert_eq!(reply["hops"], hops + 1);
        assert_eq!(reply["text"], forwarded);
        assert_eq!(reply["payload"], json!([3, 2, 1]));
    }
}
