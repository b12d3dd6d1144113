//! `pi-otp keygen`, which makes a new identity or prints the public keys of an identity file.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use pi_otp::{Identity, KeyKind, Recipient};

use crate::args::{IdentityArgs, KeyArgs, SealingArgs};
use crate::credentials::{self, NewKey};
use crate::os::{self, Directory};
use crate::output::{self, Content, Output};
use crate::path::{self, get_parent_directory};
use crate::protected::ProtectedFiles;
use crate::report::{CliError, ErrorCause, Reporter, Result, WithPath, format_path};

/// Make a secret key and its public key
#[derive(clap::Args, Debug)]
#[command(after_help = "Example:
  pi-otp keygen                          # locked, in ~/.config/pi-otp/
  pi-otp keygen -p -o me.key > me.pub    # another key, for -i me.key")]
pub struct Args {
    /// Save the key in FILE, and print its public key
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Lock the key of -o with a passphrase
    #[arg(short = 'p', long)]
    lock: bool,
    /// Replace the file of -o
    #[arg(short, long)]
    force: bool,
    /// Make a short key that is not post-quantum
    #[arg(long)]
    x25519: bool,
    /// Print the public key of the secret key in FILE
    #[arg(long, value_name = "FILE", conflicts_with_all = ["output", "lock", "force", "x25519"])]
    public: Option<PathBuf>,
    /// The flags that give passphrases, rounds and the pool.
    #[command(flatten)]
    key_args: KeyArgs,
}

/// How a new identity is made.
struct KeygenRequest<'a> {
    kind: KeyKind,
    /// The key that locks the identity, unless that stays unlocked.
    lock_key: Option<NewKey>,
    /// The files of the key flags.
    protected_files: ProtectedFiles,
    reporter: &'a Reporter,
}

/// Runs `pi-otp keygen`: makes a new identity or, with `--public`, prints a file's public keys.
pub fn run_keygen(args: Args, threads: NonZeroUsize, reporter: &Reporter) -> Result<()> {
    if let Some(identity_file) = args.public {
        return print_public_keys(identity_file, args.key_args, threads, reporter);
    }
    let is_default = args.output.is_none() && output::is_stdout_terminal();
    let is_locked = args.lock || is_default || args.key_args.is_given();
    let (new_key, protected_files) = credentials::load_sealing_credentials(
        args.key_args,
        &SealingArgs::default(),
        &[],
        threads,
        reporter,
    )?;
    let kind = if args.x25519 { KeyKind::X25519 } else { KeyKind::MlKem768X25519 };
    let request =
        KeygenRequest { kind, lock_key: is_locked.then_some(new_key), protected_files, reporter };
    if is_default {
        request.write_default_identity()
    } else {
        request.write_named_identity(args.output.as_deref(), args.force)
    }
}

/// Prints the public keys of `identity_file`, which `key_args` may unlock.
fn print_public_keys(
    identity_file: PathBuf,
    key_args: KeyArgs,
    threads: NonZeroUsize,
    reporter: &Reporter,
) -> Result<()> {
    let identity_args = IdentityArgs { identity: vec![identity_file], ..IdentityArgs::default() };
    let (mut keyring, protected_files) =
        credentials::load_opening_credentials(key_args, &identity_args, &[], threads, reporter)?;
    let stdout = Output::open_path(None, Content::PublicKey, false, &protected_files, reporter)?;
    let lines = keyring.take_recipients()?.into_iter().map(|recipient| format!("{recipient}\n"));
    stdout.commit_text(&lines.collect::<String>())
}

impl KeygenRequest<'_> {
    /// Writes the identity to `path`, or to standard output for `None`. If it goes to a file, its
    /// public key is printed on standard output. `is_forced` allows replacing that file.
    fn write_named_identity(mut self, path: Option<&Path>, is_forced: bool) -> Result<()> {
        let open_output = |path, content, is_forced| {
            Output::open_path(path, content, is_forced, &self.protected_files, self.reporter)
        };
        let has_file = path.is_some_and(|path| !path::is_stdout(path));
        let stdout = has_file.then(|| open_output(None, Content::PublicKey, false)).transpose()?;
        let exists_hint = "'pi-otp keygen --public FILE' prints its public key; -f would destroy the \
                           old key, and you would lose every file that only that key opens";
        let output = open_output(path, Content::SecretText, is_forced)
            .map_err(|error| error.replace_hint_if(ErrorCause::OutputExists, exists_hint))?;
        let subject = if has_file { output.name.clone() } else { "the new key".to_owned() };
        let recipient = self.commit_identity(output, &subject)?;
        if self.lock_key.is_some() {
            self.reporter.report_note(if has_file {
                format!(
                    "wrote the secret key to {subject}; keep a copy; name it with -i to decrypt"
                )
            } else {
                "'pi-otp keygen --public FILE' prints the public key".to_owned()
            });
        }
        stdout.map_or(Ok(()), |stdout| commit_public_key(stdout, &recipient))
    }

    /// Writes the identity to the user's configuration directory, and its public key beside it.
    /// Neither replaces a file.
    fn write_default_identity(mut self) -> Result<()> {
        let path = credentials::get_default_identity_path().ok_or_else(|| {
            CliError::from_system_message("there is no home directory for the key")
                .with_hint("use -p -o FILE")
        })?;
        let directory = get_parent_directory(&path);
        os::state::create_private_directories(directory).with_path(format_path(directory))?;
        // Any of them may be new. An old one may be unreadable, and needs no sync.
        for parent in directory.ancestors().skip(1).flat_map(Directory::open_path) {
            let _ = parent.sync_entries();
        }
        let open_output = |path: &Path, content, exists_hint| {
            Output::open_default_name(path, content, false, &self.protected_files, self.reporter)
                .map_err(|error| error.replace_hint_if(ErrorCause::OutputExists, exists_hint))
        };
        let hint =
            "your default key is never replaced; for another key, use 'pi-otp keygen -p -o FILE'";
        let output = open_output(&path, Content::SecretText, hint)?;
        let hint =
            "it is never replaced; restore its secret key as 'identity' beside it, or delete it";
        let public_output = open_output(&path.with_extension("pub"), Content::PublicKey, hint)?;
        let (name, public_name) = (output.name.clone(), public_output.name.clone());
        let recipient = self.commit_identity(output, &name)?;
        commit_public_key(public_output, &recipient)?;
        self.reporter.report_note(format!(
            "wrote your secret key to {name}; keep a copy; decrypt finds it without -i"
        ));
        self.reporter.report_note(format!(
            "wrote your public key to {public_name}; share it, for 'pi-otp encrypt -R FILE'"
        ));
        Ok(())
    }

    /// Generates an identity, writes it to `output`, commits that, and returns the public key. A
    /// prompt says that the passphrase is for `subject`.
    fn commit_identity(&mut self, mut output: Output, subject: &str) -> Result<Recipient> {
        let key = self.lock_key.as_mut().map(|key| key.get_master_key(subject)).transpose()?;
        let identity = Identity::generate(self.kind)?;
        let recipient = identity.recipient();
        let mut text = format!("# public key: {recipient}\n").into_bytes();
        identity.write_secret(&mut text)?;
        text.push(b'\n');
        match key {
            // Armor survives being pasted into a password manager, and can be joined with other
            // keys.
            Some(key) => drop(output.seal_plaintext(true, &key, &text[..], NonZeroUsize::MIN)?),
            None => output.write_all(&text)?,
        }
        output.commit_output().map(|()| recipient)
    }
}

/// Writes `recipient` to `output`, after its identity has been saved.
fn commit_public_key(output: Output, recipient: &Recipient) -> Result<()> {
    output.commit_text(&format!("{recipient}\n")).map_err(|error| {
        error.with_detail("the secret key is saved").with_hint("use 'pi-otp keygen --public FILE'")
    })
}
