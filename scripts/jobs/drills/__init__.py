"""The drills: kill or cut off a throwaway cluster's servers under load, and check what is left."""
