"""What a published version holds, and its approvals."""
