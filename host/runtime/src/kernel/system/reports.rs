//! Turns the manager's reports into events.

use bindery_manager::Report;

use super::{System, flag_names};
use crate::model::EventKind;

pub(super) fn announce(system: &System, report: Report) {
    if !system.observers.are_listening() && !matches!(report, Report::Leaked { .. }) {
        return;
    }
    let process = match &report {
        Report::Bound(bind) | Report::Unbound(bind) => Some(bind.client.clone()),
        Report::Leaked { connection, .. } => Some(connection.client.clone()),
        Report::StartRequested { caller, .. } | Report::StopRequested { caller, .. } => {
            Some(caller.clone())
        }
        Report::Published { process, .. } => Some(process.clone()),
        Report::BroughtDown { .. } | Report::RestartScheduled { .. } | Report::Barred { .. } => {
            None
        }
    };
    let kind = match report {
        Report::Bound(bind) => EventKind::Bind {
            connection: bind.serial,
            service: bind.service.to_string(),
            flags: flag_names(bind.flags),
            key: bind.key,
        },
        Report::Unbound(bind) => EventKind::Unbind {
            connection: bind.serial,
            service: bind.service.to_string(),
        },
        Report::Leaked {
            connection,
            context,
            origin,
        } => EventKind::Leaked {
            connection: connection.serial,
            service: connection.service.to_string(),
            context: context.to_string(),
            backtrace: origin
                .iter()
                .flat_map(|frames| frames.lines().map(str::to_owned))
                .collect(),
        },
        Report::StartRequested {
            service, start_id, ..
        } => EventKind::Start {
            service: service.name.to_string(),
            start_id,
        },
        Report::StopRequested { service, .. } => EventKind::Stop {
            service: service.name.to_string(),
        },
        Report::BroughtDown { service, cause } => EventKind::BroughtDown {
            service: service.name.to_string(),
            user: service.user,
            instance: service.instance.as_deref().map(str::to_owned),
            cause,
        },
        Report::Published {
            service,
            has_binder,
            ..
        } => EventKind::Published {
            service: service.name.to_string(),
            has_binder,
        },
        Report::RestartScheduled { service, delay } => EventKind::RestartScheduled {
            service: service.name.to_string(),
            delay,
        },
        Report::Barred {
            process_name,
            caller,
            crashes,
            duration,
        } => EventKind::Barred {
            barred: process_name.to_string(),
            caller: caller.as_deref().map(str::to_owned),
            crashes,
            duration,
        },
    };
    system.announce(system.event(process, kind));
}
