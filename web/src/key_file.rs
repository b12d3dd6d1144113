//! The keys that the user has given in one source: in a chosen file, or pasted into a field.

use pi_otp::internal::MAX_KEY_FILE_BYTES;
use wasm_bindgen::prelude::*;

use crate::error::{Field, PageError, PageErrorKind, Result};

/// The text of public or secret keys, from a file or pasted.
#[wasm_bindgen]
pub struct KeyFile {
    /// The name of the file, or `None` if the keys were pasted.
    name: Option<String>,
    bytes: Vec<u8>,
}

#[wasm_bindgen]
impl KeyFile {
    #[wasm_bindgen(constructor)]
    pub fn new(name: Option<String>, bytes: Vec<u8>) -> Self {
        Self { name, bytes }
    }
}

impl KeyFile {
    /// Returns the name of the file, or `None` if the keys were pasted.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Returns the result of `parse` for the bytes. An error gets the name of this file. If the
    /// file is too long for keys, the error names `field` as its cause.
    pub fn parse<T>(
        &self,
        field: Field,
        parse_bytes: impl FnOnce(&[u8]) -> Result<T>,
    ) -> Result<T> {
        let parse_result = if self.bytes.len() > MAX_KEY_FILE_BYTES {
            Err(PageError::from_kind(
                PageErrorKind::Invalid,
                field,
                "is over 2 MiB, too long for keys",
            ))
        } else {
            parse_bytes(&self.bytes)
        };
        parse_result.map_err(|error| PageError { file_name: self.name.clone(), ..error })
    }
}
