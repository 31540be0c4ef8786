//! The callbacks of `bindery:os`. Each is recorded, then runs its hook.

use crate::bindings::bindery::os::intents::{ComponentName, Intent};
use crate::bindings::bindery::os::ipc::Binder;
use crate::bindings::bindery::os::manager::Context;
use crate::bindings::exports::bindery::os::service::{StartFlags, StartMode};
use crate::bindings::exports::bindery::os::service_connection::Cause;
use crate::bindings::exports::bindery::os::{activity, events, service, service_connection};
use crate::frame::{APPLICATION, Frame, Reply};
use crate::outcome::case_name;
use crate::requests::{describe, full_name, script_in};
use crate::{Probe, binders, files, hooks, requests, script};

fn frame_of<'a>(name: &str) -> Frame<'a> {
    Frame {
        key: name.to_owned(),
        ..Frame::new(name)
    }
}

/// A callback of a service or an activity. `script` came with it, and runs before the hook.
fn lifecycle(
    event: &'static str,
    mut frame: Frame,
    details: &[String],
    script: Option<&str>,
) -> Reply {
    hooks::record(event, &frame.key, details);
    if let Some((command, named_event)) = frame.key.split_once("-on-")
        && named_event == event
    {
        let command = command.to_owned();
        script::perform(&command, &mut frame);
    }
    script::perform(script.unwrap_or_default(), &mut frame);
    hooks::fire(event, &mut frame);
    frame.reply
}

/// A callback about a connection, a token or a cookie.
fn notice(event: &'static str, key: u64, details: &[String], object: Option<&Binder>) {
    let mut frame = Frame {
        key: key.to_string(),
        object,
        ..Frame::default()
    };
    hooks::record(event, &frame.key, details);
    hooks::fire(event, &mut frame);
}

impl service::Guest for Probe {
    fn on_create(name: String, context: Context) {
        requests::keep_context(&name, context);
        lifecycle("create", frame_of(&name), &[], None);
    }

    fn on_bind(name: String, intent: Intent) -> Option<Binder> {
        let reply = lifecycle(
            "bind",
            frame_of(&name),
            &describe(&intent),
            script_in(&intent),
        );
        reply
            .binder
            .unwrap_or_else(|| Some(binders::new_probe(&name)))
    }

    fn on_unbind(name: String, intent: Intent) -> bool {
        lifecycle("unbind", frame_of(&name), &describe(&intent), None).rebind
    }

    fn on_rebind(name: String, intent: Intent) {
        lifecycle("rebind", frame_of(&name), &describe(&intent), None);
    }

    fn on_start_command(
        name: String,
        intent: Option<Intent>,
        flags: StartFlags,
        start_id: u32,
    ) -> StartMode {
        let mut details = vec![start_id.to_string()];
        details.extend(flags.iter_names().map(|(flag, _)| flag.to_lowercase()));
        details.extend(
            intent
                .as_ref()
                .map_or_else(|| vec!["no-intent".to_owned()], describe),
        );
        let frame = Frame {
            start_id,
            ..frame_of(&name)
        };
        let reply = lifecycle(
            "start",
            frame,
            &details,
            intent.as_ref().and_then(script_in),
        );
        reply.start_mode.unwrap_or(StartMode::NotSticky)
    }

    fn on_destroy(name: String) {
        lifecycle("destroy", frame_of(&name), &[], None);
    }
}

impl activity::Guest for Probe {
    fn on_create(name: String, context: Context, args: Vec<String>) {
        requests::keep_context(&name, context);
        lifecycle("create", frame_of(&name), &[], Some(&args.join(" ")));
    }

    fn on_destroy(name: String) {
        lifecycle("destroy", frame_of(&name), &[], None);
    }
}

impl service_connection::Guest for Probe {
    fn on_service_connected(connection: u64, name: ComponentName, service: Binder) {
        binders::keep(connection.to_string(), service.share());
        notice("connected", connection, &[full_name(&name)], Some(&service));
    }

    fn on_service_disconnected(connection: u64, name: ComponentName, cause: Cause) {
        notice(
            "disconnected",
            connection,
            &[full_name(&name), case_name(cause)],
            None,
        );
    }

    fn on_binding_died(connection: u64, name: ComponentName, cause: Cause) {
        notice(
            "binding-died",
            connection,
            &[full_name(&name), case_name(cause)],
            None,
        );
    }

    fn on_null_binding(connection: u64, name: ComponentName) {
        notice("null-binding", connection, &[full_name(&name)], None);
    }
}

impl events::Guest for Probe {
    fn on_application_create() {
        let mut frame = Frame::new(APPLICATION);
        for script in [std::env::var("PROBE").ok(), files::saved_script()]
            .into_iter()
            .flatten()
        {
            script::perform(&script, &mut frame);
        }
        hooks::record("application", "", &[]);
        hooks::fire("application", &mut frame);
    }

    fn on_binder_died(token: u64) {
        notice("died", token, &[], None);
    }

    fn on_binder_released(cookie: u64) {
        binders::released(cookie);
        notice("released", cookie, &[], None);
    }

    fn on_timer(token: u64) {
        notice("timer", token, &[], None);
    }
}
