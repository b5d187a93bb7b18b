-- Only additions, so that a replica of release 0.1 keeps serving beside a newer one. There is no new table: restoring
-- an older dump with --clean would leave one behind.
ALTER TABLE model_events DROP CONSTRAINT model_events_action_check;
ALTER TABLE model_events ADD CONSTRAINT model_events_action_check
    CHECK (action IN ('publish', 'move_alias', 'remove_alias'));

ALTER TABLE api_keys ADD COLUMN expires_at timestamptz, ADD COLUMN last_used_at timestamptz;
