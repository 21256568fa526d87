from flows.approval import approve as approve
