//! The commands, one in each file.

mod add;
mod build;
mod call;
mod check;
mod completions;
mod dump;
mod force_stop;
mod install;
mod kill;
mod launch;
mod list;
mod logs;
mod new;
mod ps;
mod pull;
mod push;
mod reload;
mod rollback;
mod run;
mod sdk;
mod serve;
mod start;
mod stop;
mod test;
mod uninstall;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::registry::compile::CompilePulled;

const EXAMPLES: &str = "\
Examples:
  bindery new --lang rust calc && bindery run --build calc
  bindery call --load calc com.example.calc/compute 'add(1, 1)'
  bindery serve calc    # then, elsewhere: bindery ps

Exit codes: 0 done, 1 failed, 2 bad arguments, 3 no host is running, 128+N stopped by signal N.
`run`, `launch --wait` and `launch --attach` pass on the code of an activity.";

/// A WebAssembly plugin host in which plugins use one another's services
#[derive(Parser)]
#[command(name = "bindery", version, after_help = EXAMPLES, max_term_width = 100)]
pub struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    New(new::New),
    Add(add::Add),
    Sdk(sdk::Sdk),
    Build(build::Build),
    Check(check::Check),
    Test(test::Test),
    Run(run::Run),
    Call(call::Call),
    Push(push::Push),
    Pull(pull::Pull),
    Serve(serve::Serve),
    Install(install::Install),
    Uninstall(uninstall::Uninstall),
    Rollback(rollback::Rollback),
    List(list::List),
    Reload(reload::Reload),
    Launch(launch::Launch),
    Start(start::Start),
    Stop(stop::Stop),
    Kill(kill::Kill),
    ForceStop(force_stop::ForceStop),
    Ps(ps::Ps),
    Dump(dump::Dump),
    Logs(logs::Logs),
    Completions(completions::Completions),
    #[command(hide = true)]
    CompilePulled(CompilePulled),
}

impl Cli {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::New(command) => command.run(),
            Command::Add(command) => command.run().await,
            Command::Sdk(command) => command.run(),
            Command::Build(command) => command.run().await,
            Command::Check(command) => command.run().await,
            Command::Test(command) => command.run().await,
            Command::Run(command) => command.run().await,
            Command::Call(command) => command.run().await,
            Command::Serve(command) => command.run().await,
            Command::Install(command) => command.run().await,
            Command::Uninstall(command) => command.run().await,
            Command::Push(command) => command.run().await,
            Command::Pull(command) => command.run().await,
            Command::Rollback(command) => command.run().await,
            Command::List(command) => command.run().await,
            Command::CompilePulled(command) => command.run().await,
            Command::Reload(command) => command.run().await,
            Command::Launch(command) => command.run().await,
            Command::Start(command) => command.run().await,
            Command::Stop(command) => command.run().await,
            Command::Kill(command) => command.run().await,
            Command::ForceStop(command) => command.run().await,
            Command::Ps(command) => command.run().await,
            Command::Dump(command) => command.run().await,
            Command::Logs(command) => command.run().await,
            Command::Completions(command) => command.run(),
        }
    }
}
