use std::cell::RefCell;
use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use tempfile::{TempDir, tempdir};

use super::*;
use crate::package::manifest::Package;
use crate::package::toml::testing::assert_refused;

thread_local! {
    /// A folder being watched, and a copy of it from after each step.
    static WATCHED: RefCell<Option<(PathBuf, Vec<TempDir>)>> = const { RefCell::new(None) };
    static SYNCED: RefCell<Vec<PathBuf>> = const { RefCell::new(Vec::new()) };
}

pub(super) fn note_sync(dir: &Path) {
    SYNCED.with_borrow_mut(|synced| synced.push(dir.to_owned()));
}

#[test]
fn each_new_folder_is_synced_into_its_parent_once() {
    let temp = tempfile::tempdir().unwrap();
    let at = |path| temp.path().join(path);
    let state = StateFolder::open(at("new/state")).unwrap();
    assert_eq!(SYNCED.take(), [at("new"), at(""), at("new/state")]);
    state.data_dir("p", 0).unwrap();
    let parents = ["new/state/data/p", "new/state/data", "new/state"];
    assert_eq!(SYNCED.take(), parents.map(at));
    state.data_dir("p", 0).unwrap();
    state.data_dir("p", 1).unwrap();
    assert_eq!(SYNCED.take(), [at("new/state/data/p")]);
}

pub(super) fn after_step() {
    WATCHED.with_borrow_mut(|watched| {
        if let Some((root, copies)) = watched {
            copies.push(copy_of(root));
        }
    });
}

/// Runs `change`, and gives each state that a kill could have left: no destructor has tidied it.
fn kill_points(root: &Path, change: impl FnOnce()) -> Vec<TempDir> {
    WATCHED.set(Some((root.to_owned(), Vec::new())));
    after_step();
    change();
    after_step();
    WATCHED.take().unwrap().1
}

/// Every path below `root`, relative to it, with each folder before its contents.
fn tree(root: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::new();
    for path in disk::list(root).unwrap() {
        let name = PathBuf::from(path.file_name().unwrap());
        paths.push(name.clone());
        if path.is_dir() {
            paths.extend(tree(&path).into_iter().map(|below| name.join(below)));
        }
    }
    paths
}

fn copy_of(root: &Path) -> TempDir {
    let copy = tempdir().unwrap();
    for path in tree(root) {
        let (from, to) = (root.join(&path), copy.path().join(&path));
        if from.is_dir() {
            fs::create_dir(to)
        } else {
            fs::copy(from, to).map(drop)
        }
        .unwrap();
    }
    copy
}

fn file_count(root: &Path) -> usize {
    tree(root)
        .iter()
        .filter(|path| root.join(path).is_file())
        .count()
}

/// A component whose last byte is `version`.
fn component(version: u8) -> Vec<u8> {
    [b"\0asm\x0d\0\x01\0\0\x02\0".as_slice(), &[version]].concat()
}

/// Version `version` of the package `p`: a lone component, or a folder with two.
fn package(version: u8, bare: bool) -> (TempDir, Package) {
    let dir = tempdir().unwrap();
    let manifest = format!(
        "package = {{ name = 'p', version = '{version}.0.0' }}
         activity = [{{ name = 'a', component = 'P.wasm' }}]
         service = [{{ name = 's', component = 'out/s.wasm' }}]"
    );
    fs::write(dir.path().join("bindery.toml"), manifest).unwrap();
    fs::create_dir(dir.path().join("out")).unwrap();
    for name in ["P.wasm", "out/s.wasm", "unnamed.wasm"] {
        fs::write(dir.path().join(name), component(version)).unwrap();
    }
    let package = Package::open(dir.path().join(if bare { "P.wasm" } else { "" })).unwrap();
    (dir, package)
}

fn install(state: &StateFolder, version: u8, bare: bool) {
    state
        .stage(&package(version, bare).1)
        .unwrap()
        .commit(None)
        .unwrap();
}

/// The installed version of `p`, all of whose files must be of that version.
fn installed_version(state: &StateFolder) -> Option<u8> {
    let installed = state.installed().unwrap();
    assert!(installed.len() <= 1);
    Some(version_at(installed.first()?))
}

fn previous_version(state: &StateFolder) -> Option<u8> {
    Some(version_at(&state.previous("p").unwrap()?.path()))
}

fn version_at(path: &Path) -> u8 {
    let package = Package::open(path).unwrap();
    assert_eq!(package.name(), "p");
    let read = |path| package.read_component(path).unwrap();
    let components: Vec<_> = package
        .manifest
        .components()
        .into_iter()
        .map(read)
        .collect();
    let version = *components[0].last().unwrap();
    assert!(components.iter().all(|bytes| *bytes == component(version)));
    assert!(package.manifest.bare || package.version() == format!("{version}.0.0"));
    version
}

/// A state folder in which two users of `p` have a note.
fn state_with_data() -> (TempDir, StateFolder) {
    let temp = tempdir().unwrap();
    let state = StateFolder::open(temp.path()).unwrap();
    for user in [0, 10] {
        fs::write(state.data_dir("p", user).unwrap().join("note"), "kept").unwrap();
    }
    (temp, state)
}

fn notes(state: &StateFolder) -> usize {
    let note = |&user: &u32| fs::read(state.data_dir("p", user).unwrap().join("note")).ok();
    [0, 10]
        .iter()
        .filter_map(note)
        .filter(|text| text == b"kept")
        .count()
}

#[test]
fn a_kill_during_an_install_update_or_uninstall_leaves_one_whole_version() {
    for bare in [false, true] {
        let (_temp, state) = state_with_data();
        let history = [None, Some(1), Some(2), Some(3), None];
        for &[old, new] in history.array_windows() {
            let points = kill_points(&state.root, || match new {
                Some(version) => install(&state, version, bare),
                None => assert!(state.remove("p").unwrap()),
            });
            let mut versions = Vec::new();
            for point in &points {
                let state = StateFolder::open(point).unwrap();
                let version = installed_version(&state);
                state.sweep().unwrap();
                assert_eq!((installed_version(&state), notes(&state)), (version, 2));
                assert_eq!(
                    previous_version(&state),
                    version.filter(|it| *it > 1).map(|it| it - 1)
                );
                let each = if bare { 2 } else { 4 };
                let files = version.map_or(0, |it| 1 + each * usize::from(it.min(2)));
                assert_eq!(file_count(&state.root.join("packages")), files);
                versions.push(version);
            }
            versions.dedup();
            assert_eq!(versions, [old, new]);
        }
        assert_eq!(tree(&state.root.join("packages")), [] as [PathBuf; 0]);
        assert!(!state.remove("p").unwrap());
    }
}

#[test]
fn a_kill_during_a_rollback_leaves_both_versions() {
    let (_temp, state) = state_with_data();
    install(&state, 1, false);
    install(&state, 2, false);
    let roll_back = || state.previous("p").unwrap().unwrap().commit().unwrap();
    let mut outcomes = Vec::new();
    for point in kill_points(&state.root, roll_back) {
        let state = StateFolder::open(&point).unwrap();
        state.sweep().unwrap();
        outcomes.push((installed_version(&state), previous_version(&state)));
    }
    outcomes.dedup();
    assert_eq!(outcomes, [(Some(2), Some(1)), (Some(1), Some(2))]);
}

#[test]
fn a_kill_during_an_uninstall_never_changes_whose_the_data_are() {
    let (_temp, state) = state_with_data();
    let origin = crate::model::Origin {
        repository: "example.com/p".into(),
        tag: None,
        digest: "sha256:0".into(),
        signed_by: None,
    };
    for origin in [Some(origin), None] {
        let expected = origin.as_ref().map(|it| it.repository.clone());
        state
            .stage(&package(1, false).1)
            .unwrap()
            .commit(origin)
            .unwrap();
        for point in kill_points(&state.root, || assert!(state.remove("p").unwrap())) {
            let owner = StateFolder::open(&point).unwrap().owner("p").unwrap();
            assert_eq!(owner.unwrap().repository, expected);
        }
    }
    state.remove_data("p").unwrap();
    state.data_dir("p", 0).unwrap();
    assert!(state.owner("p").unwrap().is_none());
}

#[test]
fn a_kill_during_a_sweep_loses_nothing() {
    let (_temp, state) = state_with_data();
    install(&state, 1, false);
    std::mem::forget(state.stage(&package(2, false).1).unwrap());
    for point in kill_points(&state.root, || state.sweep().unwrap()) {
        let state = StateFolder::open(&point).unwrap();
        state.sweep().unwrap();
        assert_eq!(
            (
                installed_version(&state),
                notes(&state),
                file_count(point.path())
            ),
            (Some(1), 2, 8)
        );
    }
}

#[test]
fn a_kill_while_data_is_removed_leaves_all_of_it_or_none() {
    let (_temp, state) = state_with_data();
    let mut outcomes = BTreeSet::new();
    for point in kill_points(&state.root, || state.remove_data("p").unwrap()) {
        let state = StateFolder::open(&point).unwrap();
        state.sweep().unwrap();
        outcomes.insert((notes(&state), file_count(point.path())));
    }
    assert_eq!(outcomes, [(0, 1), (2, 3)].into());
}

#[test]
fn a_kill_during_the_first_start_leaves_a_folder_that_opens() {
    let temp = tempdir().unwrap();
    for point in kill_points(temp.path(), || {
        drop(StateFolder::open(temp.path()).unwrap())
    }) {
        StateFolder::open(&point).unwrap();
        assert_eq!(
            fs::read_to_string(point.path().join("format")).unwrap(),
            "bindery state 1\n"
        );
    }
}

#[test]
fn an_update_that_is_not_committed_leaves_no_trace() {
    let (_temp, state) = state_with_data();
    install(&state, 1, false);
    let before = tree(&state.root);
    let (dir, update) = package(2, false);
    let staged = state.stage(&update).unwrap();
    assert_eq!(Package::open(staged.path()).unwrap().version(), "2.0.0");
    drop(staged);
    fs::remove_file(dir.path().join("out/s.wasm")).unwrap();
    assert_refused(state.stage(&update), "`out/s.wasm` does not exist");
    assert_eq!(tree(&state.root), before);
}

#[test]
fn a_package_damaged_from_outside_is_kept_until_it_is_installed_again() {
    let (_temp, state) = state_with_data();
    install(&state, 1, false);
    fs::write(state.root.join("packages/p/current"), "../../data").unwrap();
    let before = tree(&state.root);
    state.sweep().unwrap();
    assert_eq!(tree(&state.root), before);
    assert!(Package::open(&state.installed().unwrap()[0]).is_err());
    install(&state, 2, false);
    assert_eq!((installed_version(&state), notes(&state)), (Some(2), 2));
}

#[test]
fn removing_data_follows_no_link_and_copes_with_any_depth() {
    let (_temp, state) = state_with_data();
    let other = state.data_dir("other", 0).unwrap();
    fs::write(other.join("note"), "kept").unwrap();
    let data = state.data_dir("p", 0).unwrap();
    symlink(&other, data.join("link")).unwrap();
    let mut dir = cap_std::fs::Dir::open_ambient_dir(data, cap_std::ambient_authority()).unwrap();
    for _ in 0..1200 {
        dir.create_dir("deep").unwrap();
        dir = dir.open_dir("deep").unwrap();
    }
    state.remove_data("p").unwrap();
    assert_eq!((file_count(&state.root), file_count(&other)), (2, 1));
    for name in ["..", "", "a/b", "/"] {
        assert!(
            state.remove_data(name).is_err()
                && state.remove(name).is_err()
                && state.data_dir(name, 0).is_err()
        );
    }
}

#[test]
fn a_folder_that_is_not_ours_or_is_newer_is_left_untouched() {
    for (name, text, expected) in [
        ("thesis.txt", "", "is not a Bindery state folder"),
        ("format", "A4", "is not a Bindery state folder"),
        (
            "format",
            "bindery state 2\nand more",
            "has format 2, and this Bindery reads only format 1",
        ),
    ] {
        let temp = tempdir().unwrap();
        fs::set_permissions(&temp, fs::Permissions::from_mode(0o755)).unwrap();
        fs::write(temp.path().join(name), text).unwrap();
        assert_refused(StateFolder::open(&temp), expected);
        assert_eq!(
            (tree(temp.path()), mode(temp.path())),
            (vec![name.into()], 0o755)
        );
    }
}

fn mode(path: &Path) -> u32 {
    fs::metadata(path).unwrap().permissions().mode() & 0o777
}

#[test]
fn hosts_that_start_together_share_a_new_private_folder() {
    let temp = tempdir().unwrap();
    fs::set_permissions(&temp, fs::Permissions::from_mode(0o755)).unwrap();
    std::thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| StateFolder::open(&temp).unwrap().data_dir("p", 0).unwrap());
        }
    });
    assert_eq!(mode(temp.path()), 0o700);
}

#[test]
fn a_folder_of_format_1_still_opens() {
    let copy =
        copy_of(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src/package/state/fixtures/format-1"));
    let state = StateFolder::open(&copy).unwrap();
    state.sweep().unwrap();
    let mut names = Vec::new();
    for path in state.installed().unwrap() {
        let package = Package::open(path).unwrap();
        package
            .read_component(package.manifest.components()[0])
            .unwrap();
        names.push(package.name().to_owned());
    }
    assert_eq!(names, ["com.example.old", "lone"]);
    let note = state
        .data_dir("com.example.old", 0)
        .unwrap()
        .join("note.txt");
    assert_eq!(fs::read_to_string(note).unwrap(), "kept\n");
}
