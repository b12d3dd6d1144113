//! Creates the errors for a tar that cannot be read.

use pi_otp::internal::{Compression, DecodeError, TarError};

use crate::report::{CliError, ErrorCause, ExitStatus};

impl From<TarError> for CliError {
    fn from(error: TarError) -> Self {
        match error {
            TarError::Stream(error) => error.into(),
            TarError::Decompression(error @ DecodeError::WindowTooLarge) => {
                Self::from_request_message(error.to_string())
                    .with_hint("use 'pi-otp decrypt FILE | zstd -d --long=31 | tar -xf -'")
            }
            TarError::Decompression(DecodeError::Invalid) => {
                create_invalid_tar_error("has Zstandard data that is truncated or invalid")
                    .with_cause(ErrorCause::InvalidFrame)
            }
            TarError::Decompression(DecodeError::TrailingData) => {
                create_invalid_tar_error("has other data after its Zstandard data")
            }
            TarError::NotATar(compression) => create_not_a_tar_error(compression),
            TarError::Truncated => {
                create_invalid_tar_error("is truncated, as when tar fails halfway")
            }
            TarError::BadHeader => create_invalid_tar_error("has a bad header"),
            TarError::BadPaxRecord => create_invalid_tar_error("has a bad pax record"),
            TarError::BadSparseMap => create_invalid_tar_error("has a bad map of a sparse file"),
            TarError::OldSparseFormat => {
                Self::new(ExitStatus::Foreign, "its tar has a sparse file in an old format")
                    .with_hint("use 'pi-otp decrypt FILE | tar -xf -'")
            }
            TarError::MetadataTooLong => {
                Self::from_request_message("its tar has a name or pax records of over 1 MiB")
            }
            TarError::TooManyExtents => {
                Self::from_request_message("its tar has a sparse file of over 16,777,216 parts")
                    .with_hint("use 'pi-otp decrypt FILE | tar -xf -'")
            }
            TarError::DataAfterEnd => {
                Self::new(ExitStatus::Foreign, "has data other than zeros after the end of its tar")
                    .with_hint("if it is several tars, use 'pi-otp decrypt FILE | tar -xif -'")
            }
        }
    }
}

/// Returns an error with exit code 4 for a tar that was invalid before it was sealed. `reason`
/// ends a sentence about the tar, as in "has a bad header".
fn create_invalid_tar_error(reason: &str) -> CliError {
    CliError::new(
        ExitStatus::Damaged,
        format!("the encryption is intact, but the tar inside {reason}"),
    )
    .with_hint("'pi-otp unpack --salvage' restores the members that are whole")
}

/// Returns the error for a plaintext that is not a tar. If it seems to have a `compression`, the
/// error names the program that decompresses it.
fn create_not_a_tar_error(compression: Option<Compression>) -> CliError {
    let error = CliError::new(ExitStatus::Foreign, "is not an archive: its plaintext is not a tar");
    let program = match compression {
        Some(Compression::Gzip) => "gzip",
        Some(Compression::Bzip2) => "bzip2",
        Some(Compression::Xz) => "xz",
        Some(Compression::Zstd) => "zstd",
        None => return error.with_hint("use 'pi-otp decrypt'"),
    };
    error
        .with_detail(format!("it looks like {program}'s output"))
        .with_hint(format!("try 'pi-otp decrypt FILE | {program} -d | tar -xf -'"))
}
