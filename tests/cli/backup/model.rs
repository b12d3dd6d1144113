//! A seeded model test of `encrypt -u`. Each *iteration* applies random changes to the directories
//! `d` and `e`, and backs both up into `safe`. Then a copy of the backup is restored, as it is now
//! and as it was after a random earlier iteration, and is compared with the sources.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use assert_cmd::assert::Assert;
use proptest::prelude::Rng;
use proptest::test_runner::{RngAlgorithm, TestRng};

use crate::support::mounts::*;
use crate::support::*;

/// The number of backup iterations for each kind of key.
const ITERATION_COUNT: usize = 30;

/// The paths below a source that the changes use. They are few, so that they often change their
/// type.
const PATHS: [&str; 10] =
    ["a", "b", "c", "x.piotp", "a/a", "a/b", "b/a", "b/é f", "a/a/a", "c/.hidden"];

/// Where the backup is stored, and where it is restored from.
#[derive(Clone, Copy, PartialEq)]
enum Storage {
    /// The backup is on the sandbox's file system, and its copy has only names and contents.
    Direct,
    /// In each iteration, `rsync -a` updates a copy of the backup. The copy is restored.
    ThroughRsync,
    /// The backup is on exFAT, which keeps no execute bits and only whole seconds.
    OnExfat,
}

/// What a restore must reproduce of one path, apart from its time.
#[derive(Debug, PartialEq)]
enum Node {
    Directory,
    Link(PathBuf),
    File { bytes: Vec<u8>, is_executable: bool },
}

/// Each path of a tree, with its node and its modification time in nanoseconds.
type Tree = BTreeMap<PathBuf, (Node, i128)>;

/// The state of one simulation, with one kind of key.
struct BackupSimulation<'a> {
    sandbox: &'a Sandbox,
    storage: Storage,
    random: TestRng,
    /// The flags that encrypt and decrypt, for the current key and for the other key of its kind.
    keys: [(&'static str, &'static str); 2],
    /// The time and the source tree at the end of each iteration so far.
    history: Vec<(String, Tree)>,
    /// Whether another cache has been used since the last run with the usual one.
    has_foreign_versions: bool,
}

/// Returns each path under `root` with its node and its modification time in nanoseconds.
fn read_tree(root: &Path) -> Tree {
    let entries = walkdir::WalkDir::new(root).min_depth(1).into_iter().map(Result::unwrap);
    let describe_entry = |entry: walkdir::DirEntry| {
        let metadata = entry.path().symlink_metadata().unwrap();
        let node = if metadata.is_dir() {
            Node::Directory
        } else if metadata.is_symlink() {
            Node::Link(fs::read_link(entry.path()).unwrap())
        } else {
            let is_executable = metadata.mode() & 0o100 != 0;
            Node::File { bytes: fs::read(entry.path()).unwrap(), is_executable }
        };
        let mtime_nanos =
            i128::from(metadata.mtime()) * 1_000_000_000 + i128::from(metadata.mtime_nsec());
        (entry.path().strip_prefix(root).unwrap().to_owned(), (node, mtime_nanos))
    };
    entries.map(describe_entry).collect()
}

impl BackupSimulation<'_> {
    /// Returns a random number below `limit`.
    fn generate_number_below(&mut self, limit: u32) -> u32 {
        self.random.next_u32() % limit
    }

    /// Runs a shell line, and returns its result. The line is printed if the test fails.
    fn run(&mut self, line: &str) -> Assert {
        let result = self.sandbox.run(line);
        print!("{line}\n{}", String::from_utf8_lossy(&result.get_output().stderr));
        result
    }

    /// Runs a shell line that must succeed.
    fn assert_success(&mut self, line: &str) {
        self.run(line).success();
    }

    /// Returns a shell line for one random change. It does nothing if it does not match the tree.
    fn generate_change(&mut self) -> String {
        let [(name, path), (_, other_path)] = [(); 2].map(|()| {
            let path = PATHS[self.generate_number_below(10) as usize];
            let name = path.split('/').next().unwrap();
            // A name at the top is in only one source, so that the sources never conflict.
            let source = if self.sandbox.path(format!("e/{name}")).symlink_metadata().is_ok() {
                "e"
            } else {
                "d"
            };
            (name, format!("'{source}/{path}'"))
        });
        // All texts have the same length, and some times repeat, so that many changes are hard to
        // see.
        let text = self.generate_number_below(900) + 100;
        let mtime_seconds = 1_000_000_000 + 1000 * self.generate_number_below(3);
        let clear_path = format!("mkdir -p $(dirname {path}); rm -rf {path}");
        let change_command = match self.generate_number_below(15) {
            0 | 1 => format!("{clear_path}; echo {text} >{path}"),
            2 | 3 => format!("{clear_path}; echo {text} >{path}; touch -d @{mtime_seconds} {path}"),
            4 => format!(
                "test -f {path}; touch -r {path} time; echo {text} >{path}; touch -r time {path}"
            ),
            5 => format!("mv -T {path} {other_path}"),
            6 => format!(
                "test -f {path} -a -f {other_path} -a {path} != {other_path}; \
                 mv {path} t; mv {other_path} {path}; mv t {other_path}"
            ),
            7 => format!("rm -r {path}"),
            8 => format!("{clear_path}; mkdir {path}"),
            9 => format!("{clear_path}; ln -s nowhere/{text} {path}"),
            10 => format!("test -f {path}; chmod {} {path}", ["+x", "-x"][text as usize % 2]),
            11 => format!("test -f {path}; : >{path}"),
            12 | 13 => format!("mv -T d/{name} e/{name} || mv -T e/{name} d/{name}"),
            _ => format!("touch -ch -d @{mtime_seconds}.{text} {path}"),
        };
        format!("bash -ec \"{change_command}\" 2>/dev/null || :; ")
    }

    /// Applies 1 to 6 random changes to the sources.
    fn change_sources(&mut self) {
        for _ in 0..1 + self.generate_number_below(6) {
            let change_command = self.generate_change();
            self.assert_success(&change_command);
        }
    }

    /// Starts a backup, and kills it once its journal has a random size, if it gets that far.
    fn kill_during_run(&mut self, update_command: &str) {
        println!("(a run is killed)");
        let min_len = self.generate_number_below(800).into();
        let mut process = self.sandbox.spawn(update_command);
        let has_journal = || {
            self.sandbox
                .path("safe/.pi-otp-journal")
                .metadata()
                .is_ok_and(|metadata| metadata.len() > min_len)
        };
        while process.0.try_wait().unwrap().is_none() && !has_journal() {
            std::thread::yield_now();
        }
    }

    /// Changes the backup to the other key of its kind, with `rekey` or only by naming that key.
    fn change_key(&mut self) {
        let [(_, old_key_flags), (new_key_flags, _)] = self.keys;
        let has_recipients = new_key_flags.starts_with("-R");
        if !has_recipients || self.generate_number_below(2) == 0 {
            let new_key_flags = new_key_flags.replace("$MIN_COST --passphrase", "--new-passphrase");
            self.assert_success(&format!(
                "pi-otp rekey -rf safe/ {old_key_flags} {new_key_flags} >/dev/null"
            ));
        }
        self.keys.reverse();
    }

    /// Runs the iteration `index`. Iteration 0 and most others inject no fault.
    fn run_iteration(&mut self, index: usize) {
        let fault = if index == 0 { None } else { Some(self.generate_number_below(12)) };
        if fault == Some(0) {
            self.change_key();
        }
        self.change_sources();
        self.assert_success(&format!("echo {index} >d/first; echo {} >e/second", index / 4));
        let command = format!("pi-otp encrypt {} --output-dir safe -ur", self.keys[0].0);
        let mut update_command = format!("{command} d e");
        let may_conflict =
            std::mem::take(&mut self.has_foreign_versions) || matches!(fault, Some(3..=5));
        match fault {
            Some(1 | 2) => {
                self.kill_during_run(&update_command);
                self.change_sources();
            }
            Some(3) => self.assert_success("rm -r .local"),
            Some(4) => self.assert_success("rm -r .local; cp -r stale .local"),
            Some(5) => {
                update_command = format!("XDG_STATE_HOME=$PWD/second-machine {update_command}");
                self.has_foreign_versions = true;
            }
            // The first source conflicts if it needs a name that the second one had.
            Some(6 | 7) if !may_conflict && self.storage != Storage::ThroughRsync => {
                update_command = format!(
                    "{command} d || test $? = 1; {command} e || test $? = 1; {command} d; {command} e"
                );
            }
            _ => {}
        }
        // With a cache that is lost or outdated, a run may need `-f`. It must be right either way.
        match self.run(&update_command).get_output().status.code() {
            Some(1) if may_conflict => self.assert_success(&format!("{update_command} -f")),
            exit_code => assert_eq!(exit_code, Some(0)),
        }
        if index.is_multiple_of(8) {
            self.assert_success("rm -rf stale; cp -r .local stale");
        }
        let source_tree =
            ["d", "e"].into_iter().flat_map(|name| read_tree(&self.sandbox.path(name))).collect();
        self.history.push((self.sandbox.assert_success("date -u +%FT%T.%NZ"), source_tree));
        self.compare_current_state();
        self.compare_earlier_state();
    }

    /// Restores `copy` with `flags`, and returns the tree.
    fn restore_copy(&mut self, flags: &str) -> Tree {
        self.assert_success(&format!(
            "rm -rf restored; pi-otp decrypt -qr copy --output-dir restored {flags}"
        ));
        read_tree(&self.sandbox.path("restored"))
    }

    /// Copies the backup, and compares its restore with the sources. The other key must open no
    /// current output, and there must be no temporary file.
    fn compare_current_state(&mut self) {
        self.assert_success(match self.storage {
            Storage::ThroughRsync => "rsync -a --delete safe/ copy",
            _ => {
                "rm -rf copy; cp -r --no-preserve=all safe/ copy; find copy -type d -empty -delete"
            }
        });
        let [(_, current_key_flags), (_, other_key_flags)] = self.keys;
        let restored_tree = self.restore_copy(current_key_flags);
        assert_eq!(restored_tree, self.history.last().unwrap().1);
        self.sandbox
            .run(&format!("find copy -name '*.tmp'; pi-otp verify {other_key_flags} -r copy"))
            .code(3)
            .stdout("");
    }

    /// Compares a restore for the time of a random earlier iteration with the sources of that time.
    /// Times and modes have no history.
    fn compare_earlier_state(&mut self) {
        let index = self.generate_number_below(self.history.len() as u32) as usize;
        // Old versions keep their recipients, unless `rekey` changes those.
        let key_flags =
            if self.keys[0].1.starts_with("-i") { "-i ann.key -i bob.key" } else { self.keys[0].1 };
        let restored_tree =
            self.restore_copy(&format!("{key_flags} --as-of {}", self.history[index].0));
        let describe_contents = |tree: &Tree| -> Vec<_> {
            let describe_node = |node: &Node| match node {
                Node::File { bytes, .. } => bytes.escape_ascii().to_string(),
                node => format!("{node:?}"),
            };
            tree.iter().map(|(path, (node, _))| (path.clone(), describe_node(node))).collect()
        };
        assert_eq!(describe_contents(&restored_tree), describe_contents(&self.history[index].1));
    }
}

/// Runs all iterations in `sandbox`, once with passphrases and once with public keys. `PI_OTP_SEED`
/// may give another seed, from 0 to 255.
fn run_simulation(sandbox: &Sandbox, storage: Storage) {
    let passphrases = [
        ("$MIN_COST --passphrase-file key", "--passphrase-file key"),
        ("$MIN_COST --passphrase-file new", "--passphrase-file new"),
    ];
    let public_keys = [("-R ann.pub", "-i ann.key"), ("-R bob.pub", "-i bob.key")];
    sandbox.assert_success(
        "for name in ann bob; do pi-otp keygen --x25519 -o $name.key >$name.pub; done",
    );
    let seed = std::env::var("PI_OTP_SEED").map_or(storage as u8, |seed| seed.parse().unwrap());
    let mut rng = TestRng::from_seed(RngAlgorithm::ChaCha, &[seed; 32]);
    for keys in [passphrases, public_keys] {
        sandbox.assert_success("rm -rf d e safe m/safe copy .local second-machine; mkdir d e");
        if storage == Storage::OnExfat {
            sandbox.assert_success("mkdir m/safe; ln -s m/safe safe");
        }
        let mut simulation = BackupSimulation {
            sandbox,
            storage,
            random: rng,
            keys,
            history: Vec::new(),
            has_foreign_versions: false,
        };
        for index in 0..ITERATION_COUNT {
            simulation.run_iteration(index);
        }
        rng = simulation.random;
    }
}

#[test]
fn on_unix_every_backup_restores_exactly() {
    run_simulation(&Sandbox::new(), Storage::Direct);
}

#[test]
#[ignore = "needs rsync"]
fn every_backup_restores_exactly_from_an_rsync_copy() {
    run_simulation(&Sandbox::new(), Storage::ThroughRsync);
}

#[test]
#[ignore = "needs root, FUSE, exfat-fuse and exfatprogs"]
fn every_backup_restores_exactly_from_exfat() {
    run_simulation(&MountedSandbox::exfat().0, Storage::OnExfat);
}
