//! Tells the operator what a process was refused, and which setting would allow it.

use parking_lot::Mutex;

use crate::kernel::process::Process;
use crate::model::EventKind;

/// How many different refusals are reported for one process.
const MAX_REPORTS: usize = 16;

/// The refusals already reported for one process, so that none is reported twice.
#[derive(Default)]
pub(super) struct Refusals(Mutex<Vec<String>>);

impl Refusals {
    /// Warns once that `action` was refused, and names the `setting` that would allow it.
    pub fn report(&self, process: &Process, action: &str, setting: &str) {
        self.report_with_flag(process, action, setting, None);
    }

    /// The same, for a setting that the command also has a `flag` for.
    pub fn report_with_flag(
        &self,
        process: &Process,
        action: &str,
        setting: &str,
        flag: Option<&str>,
    ) {
        self.report_once(process, action, || {
            let package = &process.identity.package;
            let flag = flag
                .map(|it| format!(", or pass `{it}`"))
                .unwrap_or_default();
            match process.is_isolated() {
                false => {
                    format!("to allow it, put `{setting}` under `[package.\"{package}\"]`{flag}")
                }
                true => "an isolated service gets no grants".to_owned(),
            }
        });
    }

    pub fn report_once(&self, process: &Process, action: &str, help: impl FnOnce() -> String) {
        let mut reported = self.0.lock();
        if reported.len() == MAX_REPORTS || reported.iter().any(|it| it == action) {
            return;
        }
        reported.push(action.to_owned());
        drop(reported);
        process.emit(|| EventKind::Warning {
            message: format!("may not {action}; {}", help()),
        });
    }
}
