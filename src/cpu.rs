//! Detects the x86-64 processor features that both the pad and the cipher depend on.

/// Returns whether the processor has AVX-512 F and BW, and they may be used.
///
/// Always returns false if `PI_OTP_NO_AVX512` was set when the crate was built. That lets the
/// benchmark measure AVX2 on a processor that has AVX-512.
pub(crate) fn has_avx512() -> bool {
    option_env!("PI_OTP_NO_AVX512").is_none()
        && is_x86_feature_detected!("avx512f")
        && is_x86_feature_detected!("avx512bw")
}
