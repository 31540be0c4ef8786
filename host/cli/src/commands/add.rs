use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail, ensure};
use bindery::{Host, Package, PackageInfo, visible};
use clap::Args;

use crate::authoring::interfaces::{self, Interface, Role};
use crate::authoring::language::Language;
use crate::authoring::manifest::Manifest;
use crate::authoring::usage;
use crate::authoring::wit_folder::WitFolder;
use crate::host::named::NamedPackages;
use crate::options::PullOptions;
use crate::output::exit::Exit;
use crate::output::quoting::shell_word;
use crate::output::{progress, report, terminal};

const EXAMPLES: &str = "\
Examples:
  bindery add ../counter
  bindery add ../ticker --implement listener";

/// Let the package in this folder use another's services, or update what an earlier `add` wrote
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Add {
    /// The other package, built: a folder, its bindery.toml, a .wasm file, or oci://…
    #[arg(value_name = "PATH")]
    path: PathBuf,
    /// Also export this callback interface of the other package's (repeatable)
    #[arg(long, value_name = "INTERFACE")]
    implement: Vec<String>,
    /// The world that imports the interfaces [default: the only one, or `app`]
    #[arg(long, value_name = "NAME")]
    world: Option<String>,
    #[command(flatten)]
    pull: PullOptions,
}

impl Add {
    pub async fn run(self) -> Result<ExitCode> {
        let client = Package::open(".")?;
        let mut named = NamedPackages::fetch(&[self.path], &self.pull.registry).await?;
        let provider = Package::open(&named.paths[0])?;
        let name = provider.name();
        ensure!(
            client.name() != name,
            "{name} is this package; give the path of another"
        );
        let mut wit = WitFolder::open(client.root(), self.world.as_deref())?;
        let mut manifest = Manifest::open(client.root())?;
        let info = Self::examine(&mut named, &self.pull).await?;
        let language = Language::of(client.root());
        let can_await = !matches!(language, Some(Language::Js | Language::C | Language::Go));
        let interfaces = interfaces::of(&provider, &info, can_await)?;
        for interface in interfaces.iter().filter(|it| !it.left_out.is_empty()) {
            terminal::warn(format_args!(
                "{} is without {}, since only Rust and Python can pass streams and futures",
                interface.id(),
                interface.left_out.join(", ")
            ));
        }
        if !interfaces
            .iter()
            .any(|it| matches!(it.role, Role::Offered(_)))
        {
            bail!("{name} offers nothing to add; {}", why_nothing(&info));
        }

        for gone in wit.take(name, &interfaces)? {
            manifest.unwire(&gone);
            terminal::warn(format_args!(
                "{name} no longer has {gone}, so it was removed"
            ));
        }
        for wanted in &self.implement {
            wit.export(callback_named(wanted, &interfaces)?);
        }
        for interface in interfaces
            .iter()
            .filter(|it| !it.is_binder && it.has_functions)
        {
            if let Role::Offered(service) = &interface.role {
                let id = interface.id();
                if let Some(other) = manifest.wire(&interface.versioned_id(), service) {
                    terminal::warn(format_args!(
                        "[uses] still wires {id} to {other}; edit that line to use {service}"
                    ));
                }
            }
        }
        let exported = info.services.iter().filter(|it| it.exported);
        let mut permissions: Vec<_> = exported.filter_map(|it| it.permission.as_ref()).collect();
        permissions.dedup();
        permissions.iter().for_each(|it| manifest.ask_for(it));

        let namesakes = wit.save()?;
        manifest.save()?;

        for name in namesakes
            .iter()
            .filter(|_| language == Some(Language::Python))
        {
            terminal::warn(format_args!(
                "several imports are named `{name}`, so each one's module is NAMESPACE_PACKAGE_NAME; \
                 change the code that imports any of them by its short name"
            ));
        }
        let mut paragraphs: Vec<_> = (interfaces.iter())
            .filter_map(|it| usage::of(it, language, wit.exports(it), namesakes.contains(&it.name)))
            .collect();
        paragraphs.extend(permissions.iter().map(|permission| {
            let grant = shell_word(&format!("{}={permission}", client.name()));
            format!(
                "It needs a permission, which is now asked for. Grant it with `--grant {grant}`."
            )
        }));
        terminal::say(format_args!("added {name} {}", provider.version()));
        for paragraph in paragraphs {
            terminal::print("")?;
            paragraph
                .lines()
                .try_for_each(|line| terminal::print(visible(line)))?;
        }
        Ok(ExitCode::SUCCESS)
    }

    /// The package need not be able to load here, since its own providers may be elsewhere.
    async fn examine(named: &mut NamedPackages, options: &PullOptions) -> Result<PackageInfo> {
        let host = Host::new()?;
        named.admit(&host, options, false).await?;
        let mut checked = progress::compiling(host.check(&named.paths)).await;
        let failed = || Exit::Report(report::problems(&checked.problems, terminal::has_colour()));
        Ok(checked.packages.pop().ok_or_else(failed)?)
    }
}

fn why_nothing(info: &PackageInfo) -> &'static str {
    match info.services.iter().any(|it| it.exported) {
        true => "its services export no interface of a WIT package, so write the imports by hand",
        false => "put `exported = true` on a [[service]] in its manifest",
    }
}

fn callback_named<'a>(wanted: &str, interfaces: &'a [Interface]) -> Result<&'a Interface> {
    let mut callable = interfaces.iter().filter(|it| it.is_binder);
    let names: Vec<_> = callable.clone().map(|it| &*it.name).collect();
    match callable.find(|it| it.name == wanted || it.id() == wanted) {
        Some(interface) => Ok(interface),
        None if names.is_empty() => {
            Err(Exit::Usage("that package has no callback interface to implement".into()).into())
        }
        None => Err(Exit::Usage(format!(
            "there is no `{wanted}` to implement; it has {}",
            names.join(", ")
        ))
        .into()),
    }
}
