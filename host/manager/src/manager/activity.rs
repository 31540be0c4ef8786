//! Activities and commands.

use std::time::Duration;

use super::capacity::Resource;
use super::queue::{Purpose, Queued};
use super::scores::FOREGROUND;
use super::{Manager, next};
use crate::error::{Result, refuse};
use crate::records::{ActivityRecord, ActivityStage, ContextKind, ProcessKey, ProcessStage, Role};
use crate::{
    Action, ActivityId, ActivityOutcome, Binder, CallbackKind, Cause, ComponentName, ContextId,
    ProcessId,
};

impl<B: Binder> Manager<B> {
    /// Launches an activity or a command. [`Action::ActivityEnded`] tells how it ends.
    pub fn launch(
        &mut self,
        name: &ComponentName,
        user: u32,
        args: Vec<String>,
        now: Duration,
    ) -> Result<ActivityId> {
        self.check_accepts_requests(self.operator_context(user)?)?;
        self.request(now, |this| {
            this.launch_activity(name, user, args, Role::Shared)
        })
    }

    /// Like [`launch`](Self::launch), but in a new process that holds nothing else, and that ends
    /// with the activity.
    pub fn launch_attached(
        &mut self,
        name: &ComponentName,
        user: u32,
        args: Vec<String>,
        now: Duration,
    ) -> Result<(ActivityId, ProcessId)> {
        self.check_accepts_requests(self.operator_context(user)?)?;
        self.request(now, |this| {
            let activity = this.launch_activity(name, user, args, Role::Attached)?;
            Ok((activity, this.activities[activity].process))
        })
    }

    /// Ends the activity that `context` belongs to. If called again, the first exit code is kept.
    pub fn finish(&mut self, context: ContextId, exit_code: u8, now: Duration) -> Result<()> {
        self.request(now, |this| {
            this.caller(context)?;
            let ContextKind::Activity(activity) = this.contexts[context].kind else {
                refuse!(
                    Invalid,
                    "only an activity can finish: use the context from its `on-create`"
                );
            };
            this.finish_activity(activity, ActivityOutcome::Exited(exit_code));
            Ok(())
        })
    }

    /// Whether a context is an activity's. A command's only context counts as one.
    pub(super) fn is_activity(&self, context: ContextId) -> bool {
        let record = &self.contexts[context];
        matches!(record.kind, ContextKind::Activity(_))
            || self
                .processes
                .get(record.process)
                .is_some_and(|process| process.role == Role::Command)
    }

    fn launch_activity(
        &mut self,
        name: &ComponentName,
        user: u32,
        args: Vec<String>,
        role: Role,
    ) -> Result<ActivityId> {
        let package = self.package(&name.package_name)?.clone();
        let Some(spec) = package
            .activities
            .iter()
            .find(|spec| spec.name == name.name)
        else {
            refuse!(
                NotFound,
                "there is no activity {name}: check the name against the package's manifest"
            );
        };
        self.check_user_exists(user)?;
        let account = package.name.clone();
        let key = ProcessKey {
            package: account.clone(),
            user,
            name: spec.process.clone(),
            sole_service: None,
        };
        let role = if spec.command { Role::Command } else { role };
        if role != Role::Shared {
            self.ensure_capacity(Resource::Processes, 1, &account, FOREGROUND, None)?;
        } else {
            self.ensure_process_capacity(&key, &account, FOREGROUND, None)?;
        }
        let process = self.process_for(key, role, package.clone(), spec.component, account, None);
        let activity = self.activities.insert(ActivityRecord {
            serial: next(&mut self.last.record),
            name: name.clone(),
            process,
            component: spec.component,
            stage: ActivityStage::AwaitingProcess { args },
        });
        self.processes[process].activities.insert(activity);
        self.stale_scores.push(process);
        if self.processes[process].stage == ProcessStage::Up {
            self.create_activity(activity);
        }
        Ok(activity)
    }

    pub(super) fn create_activity(&mut self, activity: ActivityId) {
        let record = &mut self.activities[activity];
        let ActivityStage::AwaitingProcess { args } = &mut record.stage else {
            return;
        };
        let (args, name) = (std::mem::take(args), record.name.clone());
        let (process, component) = (record.process, record.component);
        let (stage, queued) = if self.processes[process].role == Role::Command {
            let kind = CallbackKind::RunCommand { name, args };
            (
                ActivityStage::Command,
                Queued::new(component, None, kind, Purpose::Command(activity)),
            )
        } else {
            let context = self.add_context(
                process,
                component,
                name.clone(),
                ContextKind::Activity(activity),
            );
            let kind = CallbackKind::ActivityCreate {
                name,
                context,
                args,
            };
            let time = Some(self.time_allowed(&self.processes[process].package, true));
            (
                ActivityStage::Live(context),
                Queued::new(component, time, kind, Purpose::Lifecycle),
            )
        };
        self.activities[activity].stage = stage;
        self.enqueue(process, queued);
    }

    /// Queues `on-destroy` for a live activity.
    pub(super) fn finish_activity(&mut self, activity: ActivityId, outcome: ActivityOutcome) {
        let record = &mut self.activities[activity];
        let ActivityStage::Live(context) = record.stage else {
            return;
        };
        record.stage = ActivityStage::Finishing(context, outcome);
        let kind = CallbackKind::ActivityDestroy {
            name: record.name.clone(),
        };
        let (process, component) = (record.process, record.component);
        let time = Some(self.time_allowed(&self.processes[process].package, true));
        let queued = Queued::new(component, time, kind, Purpose::DestroyActivity(activity));
        self.enqueue(process, queued);
    }

    pub(super) fn activity_destroyed(&mut self, activity: ActivityId) {
        if let ActivityStage::Finishing(context, outcome) = self.activities[activity].stage {
            let process = self.activities[activity].process;
            self.destroy_context(context);
            self.remove_activity(activity, outcome);
            if self.processes[process].role == Role::Attached {
                self.kill_process(process, Cause::Stopped, "its activity has ended");
            }
        }
    }

    pub(super) fn command_exited(&mut self, activity: ActivityId, code: u8) {
        let process = self.activities[activity].process;
        self.processes[process].activities.remove(activity);
        self.kill_process(process, Cause::Stopped, "its command has ended");
        self.remove_activity(activity, ActivityOutcome::Exited(code));
    }

    pub(super) fn remove_activity(&mut self, activity: ActivityId, outcome: ActivityOutcome) {
        let Some(record) = self.activities.remove(activity) else {
            return;
        };
        if let Some(process) = self.processes.get_mut(record.process) {
            process.activities.remove(activity);
            self.stale_scores.push(record.process);
        }
        self.actions
            .push_back(Action::ActivityEnded { activity, outcome });
    }
}
