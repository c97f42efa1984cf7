fn main() -> std::process::ExitCode {
    buildkite_gate::cli::admission::main()
}
