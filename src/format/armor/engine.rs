//! The fastest base64 engine for this processor. It is created only once, because that fills
//! tables.

use std::sync::LazyLock;

use base64::engine::{self, general_purpose::PAD};

cfg_select! {
    any(target_arch = "x86_64", target_arch = "aarch64") => {
        /// The base64 encoder and decoder for armor, with vector instructions.
        pub(super) static BASE64: LazyLock<engine::Simd> =
            LazyLock::new(|| engine::Simd::standard(PAD));
    }
    _ => {
        /// The base64 encoder and decoder for armor, without vector instructions.
        pub(super) static BASE64: LazyLock<engine::GeneralPurpose> =
            LazyLock::new(|| engine::GeneralPurpose::new(&base64::alphabet::STANDARD, PAD));
    }
}
