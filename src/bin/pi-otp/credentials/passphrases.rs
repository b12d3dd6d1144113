//! Getting the passphrases of a run: first from the flags, and then from the prompt for the rest.
//!
//! A file has one passphrase for each of its rounds, so `rounds` is also a number of passphrases.

use std::collections::HashMap;

use pi_otp::Passphrase;
use pi_otp::internal::{Weakness, find_hidden_character_warning, run_and_wipe_stack};
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::source::PassphraseSource;
use crate::input::Input;
use crate::os::terminal;
use crate::report::{
    CliError, ExitStatus, Reporter, Result, format_count, hints, progress, prompt,
};

/// The maximum number of rounds, and so of passphrases, that a file or a pad can have.
const MAX_ROUNDS: usize = 3;
/// The number of wrong or invalid answers at the prompt after which [`Passphrases`] gives up.
const MAX_PROMPT_ATTEMPTS: u8 = 3;

/// What passphrases are used for.
///
/// For `Encrypt` and `Rekey` the passphrases are *new*: the user types each one twice, and a weak
/// one causes a note.
#[derive(Clone, Copy, PartialEq)]
pub enum PassphrasePurpose {
    /// Encrypting new data, sealed or raw.
    Encrypt,
    /// Sealing files again with the new passphrases of `rekey`.
    Rekey,
    /// Printing a pad with `pi-otp pad`.
    Pad,
    /// Opening a sealed file or a locked identity, where a wrong passphrase is detected.
    Open,
    /// Decrypting with `--raw`, where a wrong passphrase cannot be detected.
    OpenRaw,
}

/// The text of a valid passphrase as the user gave it, before Unicode normalisation (NFC).
type PassphraseText = Zeroizing<String>;

/// The passphrases of a run. It reads the flags and prompts only when passphrases are first needed,
/// and then keeps them for the run's other files.
pub struct Passphrases {
    /// The sources of the passphrase flags, until they are read. Reading is deferred so that a run
    /// that fails an earlier check does not run a passphrase command or wait for a pipe.
    unread_sources: Vec<PassphraseSource>,
    /// The passphrases that have been read from the flags, in the order of the flags.
    flag_passphrases: Vec<PassphraseText>,
    /// The passphrases that were typed at the prompt, which follow those from the flags. The map's
    /// key is the total number of rounds, because files with different rounds get separate prompts.
    typed_passphrases: HashMap<usize, Vec<PassphraseText>>,
    /// The value of `--rounds`, if it was given.
    rounds_flag: Option<usize>,
    /// What the passphrases are for. That decides how they are prompted for, and which notes apply.
    purpose: PassphrasePurpose,
    /// The number of attempts at the prompt that remain.
    remaining_attempts: u8,
    /// Whether the passphrases are for the default identity, which a key flag alone would turn off.
    pub(super) unlocks_default_identity: bool,
    /// Gets the notes and warnings about the passphrases and what they unlock.
    pub reporter: Reporter,
}

impl Passphrases {
    /// Takes the `sources` of the passphrase flags and the value of `--rounds`, and reads nothing.
    /// It fails if there are more sources than rounds.
    pub(super) fn new(
        sources: Vec<PassphraseSource>,
        rounds_flag: Option<u8>,
        purpose: PassphrasePurpose,
        reporter: &Reporter,
    ) -> Result<Self> {
        let given_count = sources.len();
        let rounds_flag = rounds_flag.map(usize::from);
        // For opening a sealed file, too many passphrases are a wrong key, which
        // `check_round_count` reports.
        let default_max = (purpose != PassphrasePurpose::Open).then_some(MAX_ROUNDS);
        if let Some(max_rounds) = rounds_flag.or(default_max)
            && given_count > max_rounds
        {
            let rounds = format_count(max_rounds, "round");
            return Err(CliError::from_request_message(format!(
                "{given_count} passphrases are too many for {rounds}"
            )));
        }
        Ok(Self {
            unread_sources: sources,
            flag_passphrases: Vec::new(),
            typed_passphrases: HashMap::new(),
            rounds_flag,
            purpose,
            remaining_attempts: MAX_PROMPT_ATTEMPTS,
            unlocks_default_identity: false,
            reporter: reporter.clone(),
        })
    }

    /// Returns the number of rounds that the command line states: the value of `--rounds`, or else
    /// the number of passphrase flags. Returns `None` if the command line has neither.
    pub fn get_stated_rounds(&self) -> Option<usize> {
        let flag_count = self.flag_count();
        self.rounds_flag.or((flag_count > 0).then_some(flag_count))
    }

    /// Returns the number of rounds that the command line states, or else 1. This is the number to
    /// use when there is no sealed file whose header gives it.
    pub fn get_rounds_or_default(&self) -> usize {
        self.get_stated_rounds().unwrap_or(1)
    }

    /// Checks, without prompting, that a file's `rounds` passphrases can be obtained. It fails if
    /// the flags contradict that number, or if a prompt is needed and there is no terminal.
    pub fn check_round_count(&self, rounds: usize) -> Result<()> {
        let given_count = self.flag_count();
        let required_count = format_count(rounds, "passphrase");
        let create_wrong_key_error = |detail: &str| {
            CliError::new(ExitStatus::WrongKey, format!("it needs {required_count}, {detail}"))
        };
        if given_count > rounds
            || self.rounds_flag.is_some_and(|stated_rounds| stated_rounds != rounds)
        {
            return Err(create_wrong_key_error(&format!(
                "not {}",
                self.rounds_flag.unwrap_or(given_count)
            )));
        }
        match self.check_terminal(rounds) {
            // The flags may be enough for the run's other files, so this error is not fatal.
            Err(_) if given_count > 0 => {
                Err(create_wrong_key_error("and there is no terminal to ask for the rest")
                    .with_hint(self.format_flag_hint()))
            }
            result => result,
        }
    }

    /// Returns a fatal error if getting `rounds` passphrases needs a prompt and there is no
    /// terminal.
    pub fn check_terminal(&self, rounds: usize) -> Result<()> {
        if self.is_prompt_required(rounds) && terminal::open_terminal().is_none() {
            let error =
                CliError::from_request_message("there is no terminal to ask for a passphrase");
            return Err(error.with_hint(self.format_flag_hint()).into_fatal());
        }
        Ok(())
    }

    /// Returns whether getting `rounds` passphrases would prompt, or read a flag's file or command.
    pub fn may_prompt(&self, rounds: usize) -> bool {
        self.is_prompt_required(rounds) || !self.unread_sources.is_empty()
    }

    /// Returns whether some of the `rounds` passphrases were typed, and so may be prompted for
    /// again.
    pub fn has_typed_passphrases(&self, rounds: usize) -> bool {
        self.typed_passphrases.contains_key(&rounds)
    }

    /// If `input` is a pipe and getting the passphrases may prompt the user, waits for the
    /// pipe's first byte. It fails at once if a prompt is needed and there is no terminal.
    ///
    /// The earlier command of the pipeline may have a prompt of its own, and writes only after that
    /// is answered. Waiting keeps the two prompts from using the terminal at the same time.
    pub fn wait_for_upstream(&self, input: &mut Input) -> Result<()> {
        let rounds = self.get_rounds_or_default();
        self.check_terminal(rounds)?;
        let is_command = |source| matches!(source, &PassphraseSource::Command(_));
        let has_command = self.unread_sources.iter().any(is_command);
        if input.stat.is_pipe() && (has_command || self.is_prompt_required(rounds)) {
            progress::pause_progress(|| input.peek_bytes(1).map(drop))?;
        }
        Ok(())
    }

    /// Returns `rounds` passphrases, and prompts for those that are not yet known. The prompt says
    /// that they are for `subject`, such as a file's name.
    pub fn get_passphrases(&mut self, rounds: usize, subject: &str) -> Result<Vec<Passphrase>> {
        let passphrase_texts = self.get_passphrase_texts(rounds, subject)?;
        passphrase_texts.iter().map(|text| Ok(Passphrase::new(text)?)).collect()
    }

    /// Returns as many passphrases as the command line states, or else one, and wipes the copies in
    /// `self`. It is for a run that needs them only once. A prompt says that they are for
    /// `subject`.
    pub fn take_passphrases(&mut self, subject: &str) -> Result<Vec<Passphrase>> {
        let passphrases = self.get_passphrases(self.get_rounds_or_default(), subject)?;
        self.wipe_secrets();
        Ok(passphrases)
    }

    /// Returns the text of `rounds` passphrases as the user gave it, without Unicode normalisation.
    /// It prompts for those that are not yet known, and says that they are for `subject`.
    pub fn get_passphrase_texts(
        &mut self,
        rounds: usize,
        subject: &str,
    ) -> Result<Vec<PassphraseText>> {
        self.check_terminal(rounds)?;
        self.read_flags()?;
        if self.is_prompt_required(rounds) {
            let responses = (self.flag_count() + 1..=rounds).map(|round| match rounds {
                1 => self.prompt_for_passphrase(&format!("for {subject}")),
                _ => self.prompt_for_passphrase(&format!("{round} of {rounds} for {subject}")),
            });
            // The iterator is lazy, so the prompts appear here, while the progress bar is paused.
            let typed_passphrases = progress::pause_progress(|| {
                run_and_wipe_stack(|| responses.collect::<Result<_>>())
            });
            self.typed_passphrases.insert(rounds, typed_passphrases.map_err(CliError::into_fatal)?);
        }
        let typed_passphrases = self.typed_passphrases.get(&rounds).map_or_default(Vec::as_slice);
        Ok([&self.flag_passphrases, typed_passphrases].concat())
    }

    /// Reads the passphrase of each flag that has not been read yet. Any error is fatal.
    pub fn read_flags(&mut self) -> Result<()> {
        for source in std::mem::take(&mut self.unread_sources) {
            let read_from_source =
                || source.read_passphrase(self.is_for_encryption(), self.get_flag_prefix());
            let text = progress::pause_progress(|| run_and_wipe_stack(read_from_source))
                .map_err(CliError::into_fatal)?;
            run_and_wipe_stack(|| self.check_passphrase(&text)).map_err(CliError::into_fatal)?;
            self.flag_passphrases.push(text);
        }
        Ok(())
    }

    /// Calls `try_passphrases`, which tries `rounds` passphrases, and repeats it while it fails
    /// with a wrong key. Before each repeat, the typed passphrases are dropped, so that
    /// `try_passphrases` prompts again.
    ///
    /// A wrong key is returned as the error if no passphrase was typed, or if no attempt remains.
    pub fn retry_on_wrong_key<T>(
        &mut self,
        rounds: usize,
        mut try_passphrases: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            let wrong_key = match try_passphrases(self) {
                Err(error) if error.status == ExitStatus::WrongKey => error,
                result => return result,
            };
            let wrong_key = wrong_key.with_optional_hint(self.get_wrong_passphrase_hint(rounds));
            if !self.has_typed_passphrases(rounds) || !self.offer_retry(&wrong_key) {
                return Err(wrong_key);
            }
            self.typed_passphrases.remove(&rounds);
        }
    }

    /// Returns a likely reason why the `rounds` passphrases were wrong, if there is one.
    fn get_wrong_passphrase_hint(&self, rounds: usize) -> Option<&'static str> {
        let mut passphrase_texts = self
            .flag_passphrases
            .iter()
            .chain(self.typed_passphrases.get(&rounds).into_iter().flatten());
        run_and_wipe_stack(|| passphrase_texts.find_map(|text| find_hidden_character_warning(text)))
            .or((rounds > 1).then_some("the order of the passphrases also matters"))
    }

    /// Wipes the typed passphrases, so that the next use prompts again. Those from flags are kept.
    pub fn clear_typed_passphrases(&mut self) {
        self.typed_passphrases.clear();
    }

    /// Wipes all passphrases that have been read or typed. Call it after the run has made its last
    /// key.
    pub fn wipe_secrets(&mut self) {
        self.flag_passphrases = Vec::new();
        self.typed_passphrases = HashMap::new();
    }

    /// Returns the number of passphrases that the flags supply, whether or not they have been read.
    fn flag_count(&self) -> usize {
        self.unread_sources.len() + self.flag_passphrases.len()
    }

    /// Returns how the flags for these passphrases begin: `--passphrase` or `--new-passphrase`.
    fn get_flag_prefix(&self) -> &'static str {
        if self.purpose == PassphrasePurpose::Rekey { "--new-passphrase" } else { "--passphrase" }
    }

    /// Returns a hint that lists the flags which can supply a passphrase without a prompt.
    fn format_flag_hint(&self) -> String {
        let prefix = self.get_flag_prefix();
        let first_step =
            if self.unlocks_default_identity { "name the identity with -i, and " } else { "" };
        format!("{first_step}use {prefix}-file, {prefix}-env, {prefix}-fd or {prefix}-command")
    }

    /// Returns whether the flags supply fewer than `rounds` passphrases, and the rest have not been
    /// typed yet.
    fn is_prompt_required(&self, rounds: usize) -> bool {
        rounds > self.flag_count() && !self.typed_passphrases.contains_key(&rounds)
    }

    /// Returns whether the passphrases will encrypt something, so that a typing mistake loses data.
    fn is_for_encryption(&self) -> bool {
        matches!(self.purpose, PassphrasePurpose::Encrypt | PassphrasePurpose::Rekey)
    }

    /// Prompts for one passphrase until the answer is valid or no attempt remains. A new passphrase
    /// must be typed twice. `prompt_suffix` ends the prompt, as in "Passphrase 1 of 2 for a.txt".
    fn prompt_for_passphrase(&mut self, prompt_suffix: &str) -> Result<PassphraseText> {
        let prompt_prefix = if self.is_for_encryption() { "New passphrase" } else { "Passphrase" };
        loop {
            let mut response =
                prompt::read_passphrase(&format!("{prompt_prefix} {prompt_suffix}"))?;
            if self.is_for_encryption()
                && let Ok(first_passphrase) = &response
                && !prompt::read_passphrase("The same again")?.is_ok_and(|second_passphrase| {
                    second_passphrase.nfc().eq(first_passphrase.nfc())
                })
            {
                response = Err(CliError::from_request_message("the two passphrases differ"));
            }
            match response.and_then(|text| self.check_passphrase(&text).map(|()| text)) {
                Ok(text) => return Ok(text),
                Err(error) => {
                    if !self.offer_retry(&error) {
                        return Err(error);
                    }
                }
            }
        }
    }

    /// Counts one failed attempt at the prompt, and returns whether an attempt remains. If so, it
    /// shows `error` on the terminal and tells the user to try again.
    fn offer_retry(&mut self, error: &CliError) -> bool {
        self.remaining_attempts = self.remaining_attempts.saturating_sub(1);
        if self.remaining_attempts > 0 {
            let hint = error.hint.as_ref().map_or_default(|hint| format!("; {hint}"));
            prompt::print_to_terminal(&format!("Try again: {error}{hint}."));
        }
        self.remaining_attempts > 0
    }

    /// Fails if a new `passphrase` is no secret at all, and notes if it is short. Unless the
    /// purpose is [`PassphrasePurpose::Open`], it also notes if the passphrase has a character that
    /// is hard to see.
    fn check_passphrase(&self, passphrase: &str) -> Result<()> {
        if let Some(weakness) =
            Weakness::from_passphrase(passphrase).filter(|_| self.is_for_encryption())
        {
            let hint = hints::get_weakness_hint(weakness);
            if weakness.is_publicly_known() {
                return Err(CliError::from_request_message(weakness).with_hint(hint));
            }
            self.reporter.report_note(format!("{weakness}; {hint}"));
        }
        // Opening a sealed file detects a wrong passphrase, and then gives this warning as a hint.
        if self.purpose != PassphrasePurpose::Open
            && let Some(warning) = find_hidden_character_warning(passphrase)
        {
            self.reporter.report_note(warning);
        }
        Ok(())
    }
}

/// If there is more than one new passphrase, notes that all of them will be needed to decrypt.
///
/// The note also suggests recipients, unless `is_raw` says that the run has `--raw`, which
/// cannot use them.
pub fn report_multiple_passphrases(passphrase_count: usize, is_raw: bool, reporter: &Reporter) {
    let recipient_hint = if is_raw {
        ""
    } else {
        "; to let any one of several people decrypt, use --recipient instead"
    };
    if passphrase_count > 1 {
        reporter.report_note(format!("decrypting will need all the passphrases{recipient_hint}"));
    }
}
