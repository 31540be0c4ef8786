use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use bindery::{Config, Host, Package};
use clap::{Args, ValueHint};
use tempfile::TempDir;

use crate::options::RegistryOptions;
use crate::output::exit::Exit;
use crate::output::terminal;
use crate::registry::Pulled;

/// Copy a package from an OCI registry into a folder, and print its name there with its digest
#[derive(Args)]
#[command(after_help = "Examples:\n  bindery pull oci://registry.example.com/tools/calc:1.0 calc")]
pub struct Pull {
    #[arg(value_name = "oci://HOST/REPOSITORY:TAG")]
    reference: String,
    /// A new or empty folder
    #[arg(value_hint = ValueHint::DirPath)]
    dir: PathBuf,
    /// Require the signatures that this config's [trust] does
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    config: Option<PathBuf>,
    #[command(flatten)]
    registry: RegistryOptions,
}

impl Pull {
    pub async fn run(self) -> anyhow::Result<ExitCode> {
        let (reference, dir) = (self.reference.parse().map_err(Exit::Usage)?, &self.dir);
        let is_free = !dir.exists() || fs::read_dir(dir).is_ok_and(|mut it| it.next().is_none());
        ensure!(
            is_free,
            "{} is in the way; name a new or empty folder",
            dir.display()
        );
        let config = self.config.map(Config::load).transpose()?;
        let host = Host::builder().config(config.unwrap_or_default()).build()?;

        let mut pulled = Pulled::fetch(reference, &self.registry).await?;
        pulled
            .check_signature(host.trusted_keys(pulled.package.name()))
            .await?;
        let (package, origin) = (&pulled.package, pulled.origin());
        copy(package, dir).with_context(|| format!("cannot write {}", dir.display()))?;

        let (name, version) = (package.name(), package.version());
        terminal::say(format_args!(
            "pulled {name} {version} into {}",
            dir.display()
        ));
        if package.build_command().is_some() {
            terminal::warn(
                "its bindery.toml has a build command; read that before you use --build",
            );
        }
        terminal::print(format_args!("{}@{}", origin.repository, origin.digest))?;
        Ok(ExitCode::SUCCESS)
    }
}

/// The files are written to a hidden folder first, so that a failure leaves none.
fn copy(package: &Package, dir: &Path) -> anyhow::Result<()> {
    let components = package.read_components()?;
    fs::create_dir_all(dir)?;
    let partial = TempDir::with_prefix_in(".partial-", dir)?;
    package.copy_assets(partial.path(), |_| Ok(()))?;
    let manifest = (package.manifest_text()).map(|it| ("bindery.toml".into(), it.into()));
    for (name, bytes) in components.into_iter().chain(manifest) {
        let file = partial.path().join(name);
        fs::create_dir_all(file.parent().unwrap_or(partial.path()))?;
        fs::write(file, bytes)?;
    }
    for entry in fs::read_dir(&partial)?.collect::<Result<Vec<_>, _>>()? {
        fs::rename(entry.path(), dir.join(entry.file_name()))?;
    }
    Ok(())
}
