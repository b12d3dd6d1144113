//! Runs and times shell commands in a scratch directory, and prints the rows of the table.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;
use std::{env, fs};

use tempfile::TempDir;

/// How many times each command is usually timed. The shortest time counts.
pub const REPEAT_COUNT: usize = 5;

/// The value of `OPENSSL_ia32cap` that hides AVX-512 F, DQ, IFMA, BW and VL from OpenSSL, and from
/// aws-lc within pi-otp. It is `None` unless `PI_OTP_NO_AVX512` was set at build time.
const NO_AVX512_MASK: Option<&str> =
    if option_env!("PI_OTP_NO_AVX512").is_some() { Some("~0:~0xc0230000") } else { None };

/// A program to compare pi-otp with: its label in the table, and the shell command to time. The
/// first word of the label must be the name of the program.
pub type Peer<'a> = (&'a str, String);

/// Returns whether the first word of `command` is a program on `PATH`, or is pi-otp itself.
pub fn is_installed(command: &str) -> bool {
    let program = command.split(' ').next().unwrap_or_default();
    let path = env::var_os("PATH").unwrap_or_default();
    program == "pi-otp"
        || env::split_paths(&path).any(|directory| directory.join(program).is_file())
}

/// Runs the benchmark's shell commands in a scratch directory, which is deleted on drop.
pub struct Bench {
    directory: TempDir,
}

impl Bench {
    /// Creates the scratch directory inside `ram_directory`, which should be backed by RAM.
    pub fn new_in(ram_directory: &str) -> Self {
        Self { directory: TempDir::new_in(ram_directory).expect("a RAM-backed directory") }
    }

    /// Returns the path of the scratch directory, in which all commands run.
    pub fn directory(&self) -> &Path {
        self.directory.path()
    }

    /// Returns a bash process, not yet started, that runs `command` in the scratch directory. The
    /// pi-otp that cargo has built is first on its `PATH`.
    pub fn build_command(&self, command: &str) -> Command {
        let build_directory = Path::new(env!("CARGO_BIN_EXE_pi-otp")).parent().unwrap().display();
        let mut shell_command = Command::new("bash");
        shell_command.args(["-eo", "pipefail", "-c", command]).current_dir(self.directory());
        shell_command
            .env("PATH", format!("{build_directory}:{}", env::var("PATH").unwrap_or_default()));
        shell_command.env("XDG_STATE_HOME", self.directory().join("state"));
        if let Some(capability_mask) = NO_AVX512_MASK {
            shell_command.env("OPENSSL_ia32cap", capability_mask);
        }
        shell_command
    }

    /// Runs a shell command with its standard output discarded, and returns how many seconds it
    /// took. Panics if the command fails.
    pub fn run(&self, command: &str) -> f64 {
        let mut shell_command = self.build_command(command);
        let start_time = Instant::now();
        let output = shell_command.stdout(Stdio::null()).output().expect("bash");
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
        start_time.elapsed().as_secs_f64()
    }

    /// Returns the number that a command has written into the file `name` in the scratch directory.
    /// Returns `None` if the file is missing or does not contain a number.
    pub fn read_number(&self, name: &str) -> Option<f64> {
        fs::read_to_string(self.directory().join(name)).ok()?.trim().parse().ok()
    }

    /// Fills the directory `tree` with `file_count` files of `len` bytes, a hundred in each
    /// subdirectory.
    pub fn create_tree(&self, file_count: usize, len: usize) {
        for index in 0..file_count {
            let directory = self.directory().join(format!("tree/{}", index / 100));
            fs::create_dir_all(&directory).unwrap();
            fs::write(directory.join(index.to_string()), vec![7; len]).unwrap();
        }
    }

    /// Fills the directory `tree` with the source of the packages that pi-otp depends on.
    pub fn copy_dependency_sources(&self) {
        let mut command = Command::new(env!("CARGO"));
        command.args([
            "metadata",
            "--format-version=1",
            "--filter-platform=host-tuple",
            "--locked",
        ]);
        let output = command.current_dir(env!("CARGO_MANIFEST_DIR")).output().expect("cargo");
        let metadata: serde_json::Value = serde_json::from_slice(&output.stdout).expect("JSON");
        let packages = metadata["packages"].as_array().expect("a list of packages");
        let directories =
            packages.iter().filter(|package| !package["source"].is_null()).map(|package| {
                Path::new(package["manifest_path"].as_str().expect("a path"))
                    .parent()
                    .expect("a directory")
            });
        let tree = self.directory().join("tree");
        fs::create_dir(&tree).unwrap();
        assert!(
            Command::new("cp").arg("-r").args(directories).arg(tree).status().unwrap().success()
        );
    }

    /// Times pi-otp's shell command `pi_otp_command` and each installed peer [`REPEAT_COUNT`]
    /// times, and prints a row of the table named `title`. Returns pi-otp's shortest time, in
    /// seconds.
    ///
    /// The shell command `setup_command` runs before each timed command, and may be empty.
    pub fn compare(
        &self,
        title: &str,
        setup_command: &str,
        pi_otp_command: &str,
        peers: &[Peer],
    ) -> f64 {
        self.compare_with_repeats(REPEAT_COUNT, title, setup_command, pi_otp_command, peers)
    }

    /// Times pi-otp's shell command `pi_otp_command` and each installed peer `repeat_count` times,
    /// in turns, and prints a row of the table named `title`. Returns pi-otp's shortest time, in
    /// seconds.
    ///
    /// The shell command `setup_command` runs before each timed command, and may be empty. The row
    /// gives each peer's shortest time as a multiple of pi-otp's.
    pub fn compare_with_repeats(
        &self,
        repeat_count: usize,
        title: &str,
        setup_command: &str,
        pi_otp_command: &str,
        peers: &[Peer],
    ) -> f64 {
        let peers: Vec<_> = peers.iter().filter(|(label, _)| is_installed(label)).collect();
        let time_command = |command: &str| {
            self.run(setup_command);
            self.run(command)
        };
        let mut pi_otp_min_seconds = f64::INFINITY;
        let mut peer_min_seconds = vec![f64::INFINITY; peers.len()];
        for _ in 0..repeat_count {
            pi_otp_min_seconds = pi_otp_min_seconds.min(time_command(pi_otp_command));
            for ((_, command), min_seconds) in peers.iter().zip(&mut peer_min_seconds) {
                *min_seconds = min_seconds.min(time_command(command));
            }
        }
        let ratios: Vec<_> = peers
            .iter()
            .zip(&peer_min_seconds)
            .map(|((label, _), min_seconds)| {
                format!("{label} {:.2} ×", min_seconds / pi_otp_min_seconds)
            })
            .collect();
        println!("| {title} | {pi_otp_min_seconds:.3} s | {} |", ratios.join(", "));
        pi_otp_min_seconds
    }
}
