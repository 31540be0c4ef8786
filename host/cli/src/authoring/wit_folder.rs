//! Puts another package's interfaces into a package's `wit/`.
//!
//! Each interface gets a file of its own, whose last line names the package that it came from. So
//! several packages can share one WIT package, and an update knows what is its own to remove.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;
use walkdir::WalkDir;
use wit_parser::{Resolve, WorldItem};

use super::interfaces::{Interface, OS_PACKAGE, Role};
use super::template::{self, Files};
use super::world::World;
use crate::output::quoting::shell_path;
use crate::output::rewrite::save_in_same_encoding;

const WIT: &str = "wit";
/// It comes last, since a comment anywhere else would document the package or the interface.
const FOOTER: &str = "// `bindery add` wrote this file, and will overwrite it. It holds ";

/// The changes to one package's `wit/`, which are checked before any is made.
pub struct WitFolder {
    root: PathBuf,
    /// Each `.wit` file as it is now, by its path from `root`.
    before: BTreeMap<PathBuf, String>,
    after: BTreeMap<PathBuf, String>,
    world: (PathBuf, World),
    world_name: String,
    own_package: String,
    /// The names of the WIT packages that the folder has, without versions.
    packages: Vec<String>,
}

impl WitFolder {
    /// `world` may be left out if there is only one, or one named `app`.
    pub fn open(root: &Path, world: Option<&str>) -> Result<Self> {
        let wit = root.join(WIT);
        ensure!(
            wit.is_dir(),
            "there is no folder {}; run this in the package that is to be the client, which \
             `bindery new --client` can make",
            shell_path(&wit)
        );
        let mut before = BTreeMap::new();
        for entry in WalkDir::new(&wit).follow_links(true).max_depth(3) {
            let path = entry?.into_path();
            if path.extension().is_some_and(|it| it == "wit") && path.is_file() {
                before.insert(
                    path.strip_prefix(root)?.to_owned(),
                    bindery::read_text(&path)?,
                );
            }
        }
        let (resolve, own) = parse(&before).context("this package's own WIT has an error")?;
        let name = |it: &wit_parser::Package| format!("{}:{}", it.name.namespace, it.name.name);
        let (world_name, world) = choose_world(&before, world)?;
        Ok(Self {
            root: root.to_owned(),
            world,
            world_name,
            own_package: name(&resolve.packages[own]),
            packages: resolve.packages.iter().map(|(_, it)| name(it)).collect(),
            after: before.clone(),
            before,
        })
    }

    /// Takes the interfaces of `provider`, and gives those that it had before and has no longer.
    pub fn take(&mut self, provider: &str, interfaces: &[Interface]) -> Result<Vec<String>> {
        let mut gone = Vec::new();
        self.after.retain(|_, text| match origin(text) {
            Some((id, from)) if from == provider => {
                gone.push(id.to_owned());
                false
            }
            _ => true,
        });
        gone.retain(|id| interfaces.iter().all(|it| it.id() != *id));
        for id in &gone {
            self.world.1.remove("import", id);
            self.world.1.remove("export", id);
        }
        if !self.packages.iter().any(|it| it == OS_PACKAGE)
            && interfaces.iter().any(|it| it.wit.contains(OS_PACKAGE))
        {
            let files = template::os_wit().into_iter();
            self.after
                .extend(files.map(|(path, it)| (path, String::from_utf8_lossy(&it).into())));
        }
        for interface in interfaces {
            self.add_file(provider, interface)?;
            let (world, id) = (&mut self.world.1, interface.versioned_id());
            if matches!(interface.role, Role::Offered(_)) || world.has("import", &id) {
                world.set("import", &id);
            }
            if world.has("export", &id) {
                world.set("export", &id);
            }
        }
        Ok(gone)
    }

    pub fn export(&mut self, interface: &Interface) {
        self.world.1.set("export", &interface.versioned_id());
    }

    pub fn exports(&self, interface: &Interface) -> bool {
        self.world.1.has("export", &interface.id())
    }

    fn add_file(&mut self, provider: &str, interface: &Interface) -> Result<()> {
        let package = &interface.package;
        ensure!(
            *package != self.own_package,
            "this package and {provider} both call their WIT package {package}; rename one, as \
             `bindery new --service` and `--client` do"
        );
        let folder = Path::new(WIT).join("deps").join(package.replace(':', "-"));
        let mut files = self
            .before
            .iter()
            .filter(|(path, _)| path.starts_with(&folder));
        // The user's own copy of a WIT package has comments, and may have more.
        if self.packages.contains(package) && !files.any(|(_, text)| origin(text).is_some()) {
            return Ok(());
        }
        let path = folder.join(format!("{}.wit", interface.name));
        let (wit, id) = (interface.wit.trim_end(), interface.id());
        let text = format!("{wit}\n\n{FOOTER}{id} from {provider}\n");
        match self.after.get(&path) {
            Some(other) if origin(other).is_none() => {
                bail!("{} is in the way; move it", shell_path(&path))
            }
            // Another package gave it too, and may offer functions that this one only leaves out.
            Some(_) if !matches!(interface.role, Role::Offered(_)) => {}
            _ => drop(self.after.insert(path, text)),
        }
        Ok(())
    }

    /// Makes the changes, or none if the WIT would then not parse. Returns the names that several of
    /// the world's imports have.
    pub fn save(&mut self) -> Result<BTreeSet<String>> {
        self.after
            .insert(self.world.0.clone(), self.world.1.text.clone());
        let (resolve, package) = parse(&self.after).context(
            "the new interfaces do not fit this package's WIT, so nothing was changed; if wit/deps \
             has an older copy of them, remove that",
        )?;
        let Self {
            root,
            before,
            after,
            ..
        } = &*self;
        for (path, text) in before {
            let path_here = root.join(path);
            let done = match after.get(path) {
                Some(new) if new == text => Ok(()),
                Some(new) => save_in_same_encoding(&path_here, text, new),
                // WIT's parser refuses an empty folder.
                None => fs::remove_file(&path_here)
                    .inspect(|()| drop(path_here.parent().map(fs::remove_dir))),
            };
            done.with_context(|| format!("cannot change {}", shell_path(&path_here)))?;
        }
        let mut new = after.clone();
        new.retain(|path, _| !before.contains_key(path));
        template::create(root, &as_files(new))?;

        let world = &resolve.worlds[resolve.select_world(&[package], Some(&self.world_name))?];
        let mut seen = BTreeSet::new();
        let names = world.imports.values().filter_map(|it| match it {
            WorldItem::Interface { id, .. } => resolve.interfaces[*id].name.clone(),
            _ => None,
        });
        Ok(names.filter(|it| !seen.insert(it.clone())).collect())
    }
}

/// The interface in a file that this module wrote, and the package that it came from.
fn origin(text: &str) -> Option<(&str, &str)> {
    let footer = text.lines().find_map(|it| it.strip_prefix(FOOTER))?;
    footer.split_once(" from ")
}

fn as_files(texts: impl IntoIterator<Item = (PathBuf, String)>) -> Files {
    texts
        .into_iter()
        .map(|(path, text)| (path, text.into()))
        .collect()
}

fn parse(texts: &BTreeMap<PathBuf, String>) -> Result<(Resolve, wit_parser::PackageId)> {
    let (copy, mut resolve) = (TempDir::with_prefix("bindery-wit-")?, Resolve::new());
    template::create(copy.path(), &as_files(texts.clone()))?;
    match resolve.push_dir(copy.path().join(WIT)) {
        Ok((package, _)) => Ok((resolve, package)),
        Err(error) => {
            let prefix = format!("{}/", copy.path().display());
            bail!("{}", resolve.render_error(&error).replace(&prefix, ""))
        }
    }
}

fn choose_world(
    texts: &BTreeMap<PathBuf, String>,
    wanted: Option<&str>,
) -> Result<(String, (PathBuf, World))> {
    let own = texts
        .iter()
        .filter(|(path, _)| path.parent() == Some(Path::new(WIT)));
    let worlds = own.flat_map(|(path, text)| {
        World::find_all(text)
            .into_iter()
            .map(move |it| (it, path, text))
    });
    let worlds: Vec<_> = worlds.collect();
    let is_it =
        |name: &str| name == wanted.unwrap_or("app") || (wanted.is_none() && worlds.len() == 1);
    match worlds.iter().find(|((name, _), ..)| is_it(name)) {
        Some(&((ref name, start), path, text)) => Ok((
            format!("%{name}"),
            (path.clone(), World::new(text.clone(), start)),
        )),
        None if worlds.is_empty() => {
            bail!("wit/ has no world to import into; add `world app {{}}`")
        }
        None => {
            let names: Vec<_> = worlds.iter().map(|((name, _), ..)| &**name).collect();
            bail!(
                "say which world imports it with --world, which may be {}",
                names.join(" or ")
            )
        }
    }
}
