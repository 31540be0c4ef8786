//! A relay service and its client.

use bindery_sdk::{
    Activity, Binder, Cause, Connection, Context, Error, Intent, RemoteError, Service,
};
use example::relay::relay::Message;
use example::relay::{listener, relay};
use exports::example::relay as exported;

// The world `app` also lists the callbacks of bindery:os, which here are the SDK's to export.
bindery_sdk::generate!({
    path: "../wit",
    inline: "package example:relay-rust; world rust {
        import example:relay/relay@0.1.0;
        export example:relay/relay@0.1.0;
        import example:relay/listener@0.1.0;
        export example:relay/listener@0.1.0;
    }",
    merge_structurally_equal_types: true,
});
bindery_sdk::entry_points!(service: Relay, activity: Client);
export!(Relay);

const LANGUAGE: &str = "rust";

struct Relay;

impl Service for Relay {
    fn on_create(_: Context) -> Self {
        Self
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::with_state("example:relay/relay", ()))
    }
}

impl exported::relay::Guest for Relay {
    fn forward(_: &Binder, mut message: Message) -> Result<Message, RemoteError> {
        if message.text.is_empty() {
            return Err(RemoteError::service_specific(7, "nothing to say"));
        }
        message.hops = message.hops.saturating_add(1);
        message.text += &format!(" via {LANGUAGE}");
        message.payload.reverse();
        Ok(message)
    }

    fn greet(_: &Binder, client: &Binder) -> Result<String, RemoteError> {
        match listener::language(client) {
            Err(RemoteError::Deadlock) => Ok("hello stranger".to_owned()),
            language => Ok(format!("hello {}", language?)),
        }
    }

    fn notify(_: &Binder, client: Binder, text: String) {
        listener::on_notice(&client, &format!("{text} from {LANGUAGE}"));
    }

    fn crash(_: &Binder) -> Result<(), RemoteError> {
        panic!("asked to crash")
    }
}

struct Listener {
    service: Binder,
}

impl exported::listener::Guest for Relay {
    fn on_notice(target: &Binder, text: String) {
        println!("notice: {text}");
        match relay::crash(&target.state::<Listener>().service) {
            Err(RemoteError::DeadObject) => println!("crash: dead-object"),
            other => println!("crash: {other:?}"),
        }
    }

    fn language(_: &Binder) -> Result<String, RemoteError> {
        Ok(LANGUAGE.to_owned())
    }
}

struct Client {
    _connection: Connection,
}

impl Activity for Client {
    fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error> {
        let package = args
            .into_iter()
            .next()
            .unwrap_or_else(|| context.name().package_name);
        let (mut first_time, on_failure) = (true, context.clone());
        let _connection = context
            .bind(Intent::service(&package, "relay"))?
            .on_connected(move |service| {
                println!("connected to {package}");
                forward(&service).expect("the service forwards");
                if std::mem::take(&mut first_time) {
                    converse(&service).expect("the service answers");
                } else {
                    context.finish(0);
                }
            })
            .on_disconnected(|cause| match cause {
                Cause::Crashed => println!("disconnected: crashed"),
                other => println!("disconnected: {other:?}"),
            })
            .on_binding_died(move |_| on_failure.finish(1));
        Ok(Self { _connection })
    }
}

fn forward(service: &Binder) -> Result<(), RemoteError> {
    let message = Message {
        hops: 0,
        text: "héllo ✓".to_owned(),
        payload: vec![0x00, 0x80, 0xff],
    };
    let reply = relay::forward(service, &message)?;
    let hex: String = reply
        .payload
        .iter()
        .map(|byte| format!("{byte:02x}"))
        .collect();
    println!("forward: {}, \"{}\", {hex}", reply.hops, reply.text);
    Ok(())
}

fn converse(service: &Binder) -> Result<(), RemoteError> {
    let empty = Message {
        hops: 0,
        text: String::new(),
        payload: Vec::new(),
    };
    match relay::forward(service, &empty) {
        Err(RemoteError::ServiceSpecific(error)) => {
            println!("error {}: {}", error.code, error.message)
        }
        other => drop(other?),
    }
    let state = Listener {
        service: service.clone(),
    };
    let listener = Binder::with_state("example:relay/listener", state);
    println!("greet: {}", relay::greet(service, &listener)?);
    relay::notify(service, listener, "ping");
    Ok(())
}
