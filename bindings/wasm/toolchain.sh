# Read by `build` and `check`: puts a Rust that can build for wasm32 on the PATH.
export CARGO_TARGET_DIR="$PWD/target"

has_wasm_target() {
    [ -d "$(rustc --print target-libdir --target wasm32-unknown-unknown 2>/dev/null)" ]
}

if ! has_wasm_target; then
    conda_rust="$PWD/target/toolchain"
    if [ -x "$conda_rust/bin/cargo" ] || ! rustup target add wasm32-unknown-unknown 2>/dev/null || ! has_wasm_target; then
        if [ ! -x "$conda_rust/bin/cargo" ]; then
            if ! command -v micromamba >/dev/null; then
                echo "Rust has no wasm32 target. Run 'rustup target add wasm32-unknown-unknown', or install micromamba." >&2
                exit 1
            fi
            micromamba create --quiet --yes --prefix "$conda_rust" --override-channels --channel conda-forge \
                rust=1.96 rust-std-wasm32-unknown-unknown=1.96
        fi
        export PATH="$conda_rust/bin:$PATH"
    fi
fi
