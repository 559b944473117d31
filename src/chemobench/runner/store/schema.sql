-- Format 3 of results.sqlite. docs/stored-format.md explains it; any change needs a new format number.

CREATE TABLE about (title TEXT NOT NULL, summary TEXT NOT NULL, study INTEGER NOT NULL, solved_gap REAL NOT NULL);

CREATE TABLE run (id INTEGER PRIMARY KEY, provenance TEXT NOT NULL);

CREATE TABLE family (position INTEGER PRIMARY KEY, description TEXT NOT NULL);

CREATE TABLE plan (
    position INTEGER PRIMARY KEY,
    case_name TEXT NOT NULL,
    problem TEXT NOT NULL,
    method TEXT NOT NULL,
    method_name TEXT NOT NULL,
    family TEXT NOT NULL,
    swept TEXT NOT NULL,
    reference REAL,
    digits INTEGER,
    fingerprint TEXT NOT NULL,
    export_trace INTEGER NOT NULL,
    UNIQUE (case_name, method)
);

CREATE TABLE result (
    case_name TEXT NOT NULL,
    method TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES run,
    status TEXT NOT NULL,
    message TEXT NOT NULL,
    sign REAL NOT NULL,
    objective REAL,
    claimed REAL,
    violation REAL,
    pmp_residual REAL,
    arcs TEXT NOT NULL,
    setup_s REAL,
    solve_s REAL,
    solve_spread_s REAL,
    repeats INTEGER,
    switch_times TEXT NOT NULL,
    extra TEXT NOT NULL,
    trace_names TEXT,
    trace BLOB,
    online_s REAL,
    replay_error REAL,
    objective_scale REAL,
    PRIMARY KEY (case_name, method)
);

CREATE TABLE exhibit (
    position INTEGER PRIMARY KEY,
    kind TEXT NOT NULL,
    name TEXT NOT NULL,
    caption TEXT NOT NULL,
    cells TEXT,
    png BLOB,
    pdf BLOB
);

CREATE TABLE proof_plan (position INTEGER PRIMARY KEY, case_name TEXT NOT NULL UNIQUE, fingerprint TEXT NOT NULL);

CREATE TABLE proof (
    case_name TEXT PRIMARY KEY,
    fingerprint TEXT NOT NULL,
    run INTEGER NOT NULL REFERENCES run,
    wanted_gap REAL NOT NULL,
    time_limit REAL NOT NULL,
    message TEXT NOT NULL,
    failed INTEGER NOT NULL,
    sign REAL NOT NULL,
    bound REAL,
    attained REAL,
    gap REAL,
    seconds REAL,
    certificate BLOB
);
