-- What could not be computed
-- The other tables hold everything that did not depend on these.
SELECT network, stage, status, message FROM problems
