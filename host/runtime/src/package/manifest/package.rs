//! Finding a package on disk, from any of the paths that can stand for it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use tempfile::TempDir;

use super::{MANIFEST_FILE, Manifest, parse};
use crate::model::{Problem, Problems, Source, Spanned, closest, quoted};
use crate::package::toml::file::ReadError;
use crate::package::toml::read_source_in;

/// A package on disk whose manifest is valid. Its components need not be built yet.
#[derive(Debug, Clone)]
pub struct Package {
    pub(crate) root: PathBuf,
    /// The only way to the package's files, so that no path in it can lead outside.
    pub(crate) dir: Arc<Dir>,
    pub(crate) manifest: Manifest,
    /// The manifest's text. For a lone component, its path and no text.
    pub(crate) source: Source,
    /// Holds its files, if they were given as bytes.
    _temporary: Option<Arc<TempDir>>,
}

impl Package {
    /// Locates a problem with a component at the manifest's line that names the component.
    pub(crate) fn locate(&self, component: &Spanned<PathBuf>, mut problem: Problem) -> Problem {
        if !self.manifest.bare {
            problem = problem.after(&component.value.to_string_lossy());
        }
        problem.located(&self.source, component.span.clone())
    }

    /// Reads the package at `path`: a folder, its `bindery.toml`, or a lone `.wasm` file.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Problems> {
        let path = path.as_ref();
        let metadata = fs::metadata(path).map_err(|error| unreadable(path, error))?;
        if metadata.is_dir() {
            Self::open_folder(path)
        } else if path.file_name().is_some_and(|name| name == MANIFEST_FILE) {
            Self::open_folder(folder_of(path))
        } else if path
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("wasm"))
        {
            Ok(Self::open_bare(path)?)
        } else {
            Err(Problem::in_file(path, "this is not a package")
                .with_help(WHAT_TO_GIVE)
                .into())
        }
    }

    /// Makes a package of files in memory, each with its path: a `bindery.toml` and what that names,
    /// or one lone `NAME.wasm`. Give it to [`Host::load_package`](crate::Host::load_package).
    ///
    /// They are kept in a temporary folder for as long as the package is in use.
    pub fn from_files(
        files: impl IntoIterator<Item = (impl AsRef<Path>, impl AsRef<[u8]>)>,
    ) -> Result<Self, Problems> {
        let temporary = TempDir::with_prefix("bindery-package-").map_err(|error| {
            Problem::new(format!("cannot make a temporary folder: {error}")).with_help("set TMPDIR")
        })?;
        let (dir, mut names) = (open_dir(temporary.path())?, Vec::new());
        for (name, bytes) in files {
            let name = name.as_ref();
            let folder = dir.create_dir_all(name.parent().unwrap_or(name));
            folder
                .and_then(|()| dir.write(name, bytes))
                .map_err(|error| {
                    Problem::in_file(name, format!("cannot store this file: {error}"))
                        .with_help("give each file a relative path inside the package")
                })?;
            names.push(temporary.path().join(name));
        }
        let package = match &names[..] {
            _ if dir.exists(MANIFEST_FILE) => Self::open(&temporary),
            [only] if only.extension().is_some_and(|it| it == "wasm") => Self::open(only),
            _ => Err(Problem::new("these files are not a package")
                .with_help("give a `bindery.toml` and what it names, or one `NAME.wasm`")
                .into()),
        };
        Ok(Self {
            _temporary: Some(temporary.into()),
            ..package?
        })
    }

    fn open_folder(root: &Path) -> Result<Self, Problems> {
        let dir = open_dir(root)?;
        if dir
            .symlink_metadata(MANIFEST_FILE)
            .is_err_and(|error| error.kind() == std::io::ErrorKind::NotFound)
        {
            return Err(no_manifest(root, &dir).into());
        }
        let source = read_source_in(&dir, root, MANIFEST_FILE)?;
        Ok(Self {
            root: root.to_owned(),
            dir,
            manifest: parse::manifest(&source)?,
            source,
            _temporary: None,
        })
    }

    fn open_bare(path: &Path) -> Result<Self, Problem> {
        // The user chose this path, not a package, so it may be a link to anywhere.
        let file = if path.is_symlink() {
            fs::canonicalize(path).map_err(|error| unreadable(path, error))?
        } else {
            path.to_owned()
        };
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let root = folder_of(&file);
        Ok(Self {
            root: root.to_owned(),
            dir: open_dir(root)?,
            manifest: Manifest::bare(&stem, file.file_name().unwrap_or_default().into()),
            source: Source::without_text(path),
            _temporary: None,
        })
    }

    /// The package's name, such as `com.example.calc`.
    pub fn name(&self) -> &str {
        &self.manifest.name.value
    }

    /// The package's version, or `0.0.0` if it states none.
    pub fn version(&self) -> &str {
        &self.manifest.version
    }

    /// The folder that holds the manifest, or the lone component.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// The text of its `bindery.toml`. None for a lone component.
    #[doc(hidden)]
    pub fn manifest_text(&self) -> Option<&str> {
        (!self.manifest.bare).then(|| self.source.text())
    }

    /// The shell command that builds the components, to be run in [`root`](Self::root).
    pub fn build_command(&self) -> Option<&str> {
        Some(&self.manifest.build.as_ref()?.command)
    }

    /// Each program that the build needs, with the command that installs it.
    pub fn build_tools(&self) -> impl Iterator<Item = (&str, &str)> {
        let tools = self.manifest.build.iter().flat_map(|build| &build.tools);
        tools.map(|(name, install)| (name.as_str(), install.as_str()))
    }

    /// The path of each distinct component, joined to [`root`](Self::root).
    pub fn component_paths(&self) -> impl Iterator<Item = PathBuf> {
        self.manifest
            .components()
            .into_iter()
            .map(|path| self.root.join(&path.value))
    }
}

const WHAT_TO_GIVE: &str = "give a package's folder, its bindery.toml, or a .wasm file";

fn folder_of(file: &Path) -> &Path {
    file.parent()
        .filter(|parent| !parent.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

fn open_dir(root: &Path) -> Result<Arc<Dir>, Problem> {
    let dir = Dir::open_ambient_dir(root, ambient_authority());
    dir.map(Arc::new).map_err(|error| unreadable(root, error))
}

fn unreadable(path: &Path, error: std::io::Error) -> Problem {
    match ReadError::from(error) {
        ReadError::Missing => {
            Problem::in_file(path, "there is no such file or folder").with_help(WHAT_TO_GIVE)
        }
        other => other.problem(path),
    }
}

fn no_manifest(root: &Path, dir: &Dir) -> Problem {
    let entries = dir.entries().into_iter().flatten().map_while(Result::ok);
    let misnamed = entries
        .filter_map(|entry| entry.file_name().into_string().ok())
        .find(|name| name == "bindery.toml.txt" || closest(name, [MANIFEST_FILE]).is_some());
    let help = match misnamed {
        Some(name) => format!("rename {} to `{MANIFEST_FILE}`", quoted(&name)),
        None => format!("{WHAT_TO_GIVE}; `bindery new` makes a package"),
    };
    Problem::in_file(root, format!("this folder has no {MANIFEST_FILE}")).with_help(help)
}
