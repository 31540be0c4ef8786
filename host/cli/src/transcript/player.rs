//! Gives a transcript's commands to a host, one at a time.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use bindery::{BindOptions, Connection, Host, Problem};
use futures::{Stream, StreamExt};
use tokio::task::JoinSet;

use super::command::Command;
use super::describe::Line;
use super::idle::Idle;
use super::loader::Loader;
use super::log::SharedLog;
use super::names::Names;
use super::request::Request;
use super::script::Step;
use super::words::Word;
use super::{Result, describe, loader, settings};
use crate::host::embedded::as_user;

pub struct Player<'a> {
    host: Host,
    log: SharedLog,
    names: Names,
    loader: Loader<'a>,
    steps: &'a [Step],
    folder: &'a Path,
    connections: BTreeMap<String, Bound>,
}

struct Bound {
    connection: Arc<Connection>,
    /// The calls that await an answer. They are cancelled when the connection is unbound.
    calls: JoinSet<()>,
}

impl<'a> Player<'a> {
    /// Adds to `events` the lines that belong under each step.
    pub async fn play(
        steps: &'a [Step],
        folder: &'a Path,
        hide_tmp: bool,
        idle: Idle,
        events: &mut Vec<Vec<Line>>,
    ) -> Result<()> {
        let mut player = Self::new(steps, folder, hide_tmp)?;
        let log = player.log.clone();
        for step in steps {
            let settled = async {
                player.perform(step).await?;
                idle.wait().await;
                Ok(())
            };
            tokio::select! {
                biased;
                () = log.overrun() => {}
                outcome = settled => outcome?,
            }
            events.push(log.lock().end_step().map_err(|why| {
                let help = "look for guests that call each other or print for ever; or `hide` events, or `advance` less";
                Problem::at(step.span.clone(), format!("the guests did not settle: {why}")).with_help(help)
            })?);
        }
        Ok(())
    }

    fn new(steps: &'a [Step], folder: &'a Path, hide_tmp: bool) -> Result<Self> {
        let names = loader::names(steps, folder);
        let log = SharedLog::new(names.clone());
        let observer = log.clone();
        let host = Host::builder()
            .config(settings::config(steps, folder, &names)?)
            .simulated_time(true)
            .hide_tmp(hide_tmp)
            .trace_calls(true)
            .on_event(move |event| observer.lock().observe(event))
            .build()
            .map_err(|error| Problem::at(0..0, error.to_string()))?;
        let loader = Loader::new(host.clone(), names.clone(), folder);
        Ok(Self {
            host,
            log,
            names,
            loader,
            steps,
            folder,
            connections: BTreeMap::new(),
        })
    }

    async fn perform(&mut self, step: &Step) -> Result<()> {
        if matches!(
            step.command,
            Command::Kill(_) | Command::ForceStop(_) | Command::Uninstall(_)
        ) {
            self.log.lock().put_deaths_first();
        }
        let outcome = match &step.command {
            Command::Config | Command::Grant { .. } => Ok(()),
            Command::Show { topics, shown } => {
                topics
                    .iter()
                    .for_each(|topic| self.log.lock().filter.set(topic, *shown, &self.names));
                Ok(())
            }
            Command::Load(_) => self.loader.load(step).await?,
            Command::Update { package, path } => {
                self.loader.update(package, path.as_ref(), step).await?
            }
            Command::Reload => {
                let config = settings::reloaded(step, self.steps, self.folder, &self.names)?;
                self.host.reload(config).await.map(drop)
            }
            Command::Uninstall(package) => self.loader.uninstall(package).await,
            Command::ForceStop(package) => {
                self.host.force_stop(&self.names.full(&package.text)).await
            }
            Command::Bind {
                connection,
                request,
                options,
            } => self.bind(connection, request, options).await?,
            Command::Unbind(connection) => {
                self.bound(connection)?.calls.shutdown().await;
                self.connections.remove(&connection.text);
                Ok(())
            }
            Command::Call { connection, call } => return self.call(connection, call),
            Command::Http { service, request } => {
                self.check_handler(service)?;
                self.send_request(service, (**request).clone());
                Ok(())
            }
            Command::Start(request) => self.start(request).await,
            Command::Stop(request) => self.stop(request).await,
            Command::Query(request) => self.query(request).await,
            Command::Launch {
                activity,
                user,
                args,
            } => self.launch(activity, *user, args),
            Command::Kill(process) => self.host.kill(self.pid(process)?).await,
            Command::Advance(time) => {
                tokio::time::sleep(*time).await;
                Ok(())
            }
            Command::Ps => {
                self.list_processes();
                Ok(())
            }
        };
        if let Err(error) = outcome {
            self.answer(Err(error));
        }
        Ok(())
    }

    fn answer(&self, outcome: bindery::Result<String>) {
        self.log
            .lock()
            .add(describe::answer(outcome).with_prefix("-> "));
    }

    async fn bind(
        &mut self,
        name: &Word,
        request: &Request,
        options: &BindOptions,
    ) -> Result<bindery::Result<()>> {
        if self.connections.contains_key(&name.text) {
            return Err(name.problem(
                format!("`{}` is bound already", name.text),
                "unbind it first, or choose another name",
            ));
        }
        let bind = async {
            as_user(&self.host, request.user)?
                .bind_with(request.intent(&self.names), options.clone())
                .await
        };
        Ok(bind.await.map(|connection| {
            self.log
                .lock()
                .follow(&name.text, connection.events().boxed());
            self.connections.insert(
                name.text.clone(),
                Bound {
                    connection: Arc::new(connection),
                    calls: JoinSet::new(),
                },
            );
        }))
    }

    fn bound(&mut self, name: &Word) -> Result<&mut Bound> {
        if !self.connections.contains_key(&name.text) {
            return Err(name.unknown(
                "bound connection",
                self.connections.keys().map(String::as_str),
            ));
        }
        Ok(self
            .connections
            .get_mut(&name.text)
            .expect("it was just found"))
    }

    /// If the answer arrives under a later command, its line repeats the call to identify it.
    fn call(&mut self, name: &Word, call: &Word) -> Result<()> {
        let log = self.log.clone();
        let asked_in = log.lock().steps_done();
        let Bound { connection, calls } = self.bound(name)?;
        let (connection, name, call) = (connection.clone(), name.text.clone(), call.text.clone());
        calls.spawn(async move {
            // Returns whether the transcript has room for more.
            let add = |answer| {
                let line = describe::answer(answer).with_prefix("-> ");
                let mut log = log.lock();
                let is_late = log.steps_done() > asked_in;
                log.add(if is_late {
                    line.with_prefix(&format!("{name}: {call} "))
                } else {
                    line
                });
                !log.has_given_up()
            };
            match connection.call_wave_lines(&call).await {
                Ok(mut lines) => {
                    let has_streams = lines.size_hint().1.is_none();
                    while lines.next().await.is_some_and(&add) {}
                    if has_streams {
                        add(Ok("end".into()));
                    }
                }
                Err(error) => drop(add(Err(error))),
            }
        });
        Ok(())
    }

    /// A listener would answer 503, which a test would then pin.
    fn check_handler(&self, service: &Word) -> Result<()> {
        let services = self.host.packages().into_iter().flat_map(|it| it.services);
        let handlers: Vec<_> = services
            .filter(|it| it.handles_http)
            .map(|it| self.names.short(&it.name))
            .collect();
        match handlers.contains(&self.names.short(&self.names.full(&service.text))) {
            true => Ok(()),
            false => {
                Err(service.unknown("loaded HTTP handler", handlers.iter().map(String::as_str)))
            }
        }
    }

    /// Like a call, it names its request if the answer arrives under a later command.
    fn send_request(&self, service: &Word, request: http::Request<String>) {
        let (host, log) = (self.host.clone(), self.log.clone());
        let (service, asked_in) = (self.names.full(&service.text), log.lock().steps_done());
        let name = format!("{} {} ", request.method(), request.uri());
        tokio::spawn(async move {
            let lines = match host
                .send_request(&service, request, super::http::MAX_BODY_BYTES)
                .await
            {
                Ok(response) => {
                    (super::http::lines(&response).into_iter().map(Line::new)).collect()
                }
                Err(error) => vec![describe::answer(Err(error))],
            };
            let mut log = log.lock();
            let name = if log.steps_done() > asked_in {
                &name
            } else {
                ""
            };
            (lines.into_iter()).for_each(|it| log.add(it.with_prefix("-> ").with_prefix(name)));
        });
    }

    async fn start(&self, request: &Request) -> bindery::Result<()> {
        as_user(&self.host, request.user)?
            .start_service(request.intent(&self.names))
            .await
            .map(drop)
    }

    async fn stop(&self, request: &Request) -> bindery::Result<()> {
        let had_record = as_user(&self.host, request.user)?
            .stop_service(request.intent(&self.names))
            .await?;
        self.answer(Ok(had_record.to_string()));
        Ok(())
    }

    async fn query(&self, request: &Request) -> bindery::Result<()> {
        let found = as_user(&self.host, request.user)?
            .query(request.intent(&self.names))
            .await?;
        let found: Vec<_> = found
            .iter()
            .map(|service| self.names.short(service))
            .collect();
        self.answer(Ok(if found.is_empty() {
            "none".into()
        } else {
            found.join(", ")
        }));
        Ok(())
    }

    fn launch(&self, activity: &Word, user: Option<u32>, args: &[String]) -> bindery::Result<()> {
        let name = self.names.full(&activity.text);
        let activity = as_user(&self.host, user)?.launch(&name, args)?;
        let (log, name) = (self.log.clone(), self.names.short(&name));
        tokio::spawn(async move {
            let line = describe::activity_exit(&name, activity.wait().await);
            let mut log = log.lock();
            if log.filter.shows("exits") {
                log.add(line);
            }
        });
        Ok(())
    }

    fn pid(&self, process: &Word) -> Result<u64> {
        let label = self
            .names
            .short_label(process.text.trim_start_matches('[').trim_end_matches(']'));
        let running = self.host.snapshot().processes;
        let mut log = self.log.lock();
        let labels: Vec<_> = running
            .iter()
            .map(|process| log.label(&process.identity))
            .collect();
        match labels.iter().position(|other| *other == label) {
            Some(index) => Ok(running[index].identity.pid),
            None => Err(process.unknown("running process", labels.iter().map(String::as_str))),
        }
    }

    fn list_processes(&self) {
        let processes = self.host.snapshot().processes;
        let mut log = self.log.lock();
        for process in &processes {
            let reason = match process.reason.strip_prefix("bound by ") {
                Some(client) => format!("bound by {}", self.names.short(client)),
                // Transcripts have no pids.
                None if process.worker_of.is_some() => "worker".into(),
                None => process.reason.clone(),
            };
            let label = log.label(&process.identity);
            log.add(Line::new(format!("[{label}] {} {reason}", process.score)));
        }
        if processes.is_empty() {
            log.add(Line::new("-> none"));
        }
    }
}
