//! `bindgen MODULE DIRECTORY` prepares the WebAssembly file MODULE for a browser. It writes the new
//! module, its JavaScript bindings and their TypeScript types into DIRECTORY.
//!
//! The `wasm-bindgen` command does the same job, but its version must match the version that the
//! module was built with. This example uses the same `Cargo.lock` as the module, so they match.

use wasm_bindgen_cli_support::Bindgen;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let [_, module, output_directory] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("expected MODULE DIRECTORY".into());
    };
    let mut bindgen = Bindgen::new();
    bindgen.input_path(module).web(true)?.typescript(true).omit_default_module_path(true);
    Ok(bindgen
        .remove_name_section(true)
        .remove_producers_section(true)
        .generate(output_directory)?)
}
