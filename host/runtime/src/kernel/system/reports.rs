//! Turns the manager's reports into events.

use bindery_manager::{Report, ServiceInfo};

use super::{System, flag_names};
use crate::model::EventKind;

pub(super) fn announce(system: &System, report: Report) {
    if !system.observers.are_listening() && !matches!(report, Report::Leaked { .. }) {
        return;
    }
    let (process, kind) = match report {
        Report::Bound(bind) => {
            let (service, flags) = (bind.service.to_string(), flag_names(bind.flags));
            (
                Some(bind.client),
                EventKind::Bind {
                    connection: bind.serial,
                    service,
                    flags,
                    key: bind.key,
                },
            )
        }
        Report::Unbound(bind) => (
            Some(bind.client),
            EventKind::Unbind {
                connection: bind.serial,
                service: bind.service.to_string(),
            },
        ),
        Report::Leaked {
            connection: bind,
            context,
            origin,
        } => {
            let backtrace = origin
                .iter()
                .flat_map(|frames| frames.lines().map(str::to_owned))
                .collect();
            let (service, context) = (bind.service.to_string(), context.to_string());
            (
                Some(bind.client),
                EventKind::Leaked {
                    connection: bind.serial,
                    service,
                    context,
                    backtrace,
                },
            )
        }
        Report::StartRequested {
            caller,
            service,
            start_id,
        } => (
            Some(caller),
            EventKind::Start {
                service: service.name.to_string(),
                start_id,
            },
        ),
        Report::StopRequested { caller, service } => (
            Some(caller),
            EventKind::Stop {
                service: service.name.to_string(),
            },
        ),
        Report::BroughtDown { service, cause } => {
            let ServiceInfo {
                name,
                user,
                instance,
                ..
            } = &*service;
            let instance = instance.as_deref().map(str::to_owned);
            (
                None,
                EventKind::BroughtDown {
                    service: name.to_string(),
                    user: *user,
                    instance,
                    cause,
                },
            )
        }
        Report::Published {
            service,
            process,
            has_binder,
        } => (
            Some(process),
            EventKind::Published {
                service: service.name.to_string(),
                has_binder,
            },
        ),
        Report::RestartScheduled { service, delay } => (
            None,
            EventKind::RestartScheduled {
                service: service.name.to_string(),
                delay,
            },
        ),
        Report::Barred {
            process_name,
            caller,
            crashes,
            duration,
        } => {
            let caller = caller.as_deref().map(str::to_owned);
            (
                None,
                EventKind::Barred {
                    barred: process_name.to_string(),
                    caller,
                    crashes,
                    duration,
                },
            )
        }
    };
    system.announce(system.event(process, kind));
}
